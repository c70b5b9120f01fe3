package haltest_test

import (
	"testing"

	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/hal/haltest"
)

func TestCable(t *testing.T) {
	a, b := haltest.Cable(t, "pn0")
	for _, n := range []*hal.Namespace{a, b} {
		var link hal.Link
		err := n.Do(func() error {
			i, err := hal.OpenInterface("pn0")
			if err != nil {
				return err
			}
			defer i.Close()
			link, err = i.Link()
			return err
		})
		if err != nil || !link.Carrier {
			t.Errorf("link %+v, error %v", link, err)
		}
	}
}
