package recorder

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
)

func TestEveryLayoutGivesGoodInputs(t *testing.T) {
	for _, c := range []struct {
		identifiers []byte
		good        int // of the values, which come first
	}{
		{[]byte{0xA4, 0xA9, 0xAE, 0xE9, 0xA1, 0xD9, 0xA4, 0x99}, 6},
		{append(bytes.Repeat([]byte{0xD9}, 12), 0xE9, 0x91, 0x91), 40}, // more positions than channels
		{bytes.Repeat([]byte{0xA1}, 16), 0},
	} {
		r, err := New(c.identifiers, func(string) {})
		if err != nil {
			t.Fatal(err)
		}
		slave, err := dp.NewSlave(dp.SlaveConfig{Address: 5, Rates: []fdl.Baud{19200}, Cfg: c.identifiers})
		if err != nil {
			t.Fatal(err)
		}
		r.Behave(time.Second, slave)
		first := slices.Clone(slave.Inputs())
		r.Behave(3*time.Second, slave)
		for i := range c.good {
			if value := slave.Inputs()[5*i:][:5]; value[4] != 0x80 || i == 0 && bytes.Equal(value, first[:5]) {
				t.Errorf("% X: value %d is % X", c.identifiers, i+1, value)
			}
		}
	}
	if _, err := New([]byte{0x10}, nil); err == nil {
		t.Error("it takes a module that an RSG45 lacks")
	}
}
