package rsg45_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/buskeeper/buskeeper/app/internal/datamgr"
	"github.com/buskeeper/buskeeper/app/internal/rsg45"
	"github.com/buskeeper/buskeeper/app/internal/text"
)

// scriptedPort notes what is written, and gives the same answer to every read.
type scriptedPort struct {
	answer  string
	written []string
}

func (p *scriptedPort) Read(context.Context, rsg45.Record, int) ([]byte, error) {
	return unhex(p.answer), nil
}

func (p *scriptedPort) Write(_ context.Context, r rsg45.Record, data []byte) error {
	p.written = append(p.written, text.Hex(append([]byte{byte(rsg45.Profibus.Index(r))}, data...)))
	return nil
}

func TestClientSendsTheManualsBytes(t *testing.T) {
	port, ctx := &scriptedPort{answer: "00 00 00 00 00 00"}, t.Context()
	c := rsg45.Client{Port: port}
	err := errors.Join(
		c.Text(ctx, "ABCDE"), c.RunBatch(ctx, 2, true, datamgr.User{}), c.RunBatch(ctx, 2, false, datamgr.User{ID: "IDSPS", Name: "RemoteX"}),
		c.SetBatchField(ctx, 2, datamgr.Designation, "Identifier"), c.SetBatchField(ctx, 2, datamgr.Name, "Name"),
		c.SetBatchField(ctx, 2, datamgr.Number, "Num"), c.SetBatchField(ctx, 2, datamgr.Preset, "12.345"),
		c.BeginLimits(ctx), c.ChangeLimit(ctx, 1, "90.5"), c.ChangeLimit(ctx, 3, "5.7;10"), c.GiveReason(ctx, "A"), c.AcceptLimits(ctx))
	port.answer = "00 21"
	want := []string{ // after the index
		"00 41 42 43 44 45", "01 01 02", "01 02 02 49 44 53 50 53 3B 52 65 6D 6F 74 65 58",
		"01 03 02 49 64 65 6E 74 69 66 69 65 72", "01 04 02 4E 61 6D 65", "01 05 02 4E 75 6D", "01 06 02 31 32 2E 33 34 35",
		"03 01 2A", "03 03 01 39 30 2E 35", "03 03 03 35 2E 37 3B 31 30", "03 05 2A 41", "03 02 2A", "02 06 01",
	}
	if err = errors.Join(err, c.SetRelay(ctx, 6, true)); err != nil || !slices.Equal(port.written, want) {
		t.Errorf("%v; it wrote %q", err, port.written)
	}
}

func TestClientPutsFailuresIntoWords(t *testing.T) {
	port, ctx := &scriptedPort{}, t.Context()
	c := rsg45.Client{Port: port}
	expect := func(err error, want string) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("the error is %v, want %q", err, want)
		}
	}
	for status, words := range map[string]string{
		"01": "required entry", "02": "no responsible user", "03": "already running", "04": "not configured", "05": "control input",
		"07": "automatic batch number", "09": "bad character", "06": "unknown status (batch status 6)",
	} {
		port.answer = "00 " + status + " 00 00 00 00"
		expect(c.RunBatch(ctx, 1, true, datamgr.User{}), words)
	}
	for status, words := range map[string]string{
		"01": "bad function or limit number", "02": "missing", "03": "not active", "04": "two values", "05": "not possible now", "09": "an error",
	} {
		port.answer = status
		expect(c.ChangeLimit(ctx, 1, "5"), words)
	}
	port.answer = "00 08"
	expect(c.SetRelay(ctx, 6, true), "did not switch")
	expect(c.RunBatch(ctx, 1, true, datamgr.User{}), "is this an RSG45?")

	port.written = nil
	expect(c.Text(ctx, strings.Repeat("x", 41)), "takes 40")
	expect(c.Text(ctx, "Grüße"), "printable ASCII")
	expect(c.GiveReason(ctx, "a\x00"), "printable ASCII")
	expect(c.SetBatchField(ctx, 1, datamgr.Preset, "123456789"), "takes 8")
	if port.written != nil {
		t.Errorf("it wrote %q", port.written)
	}
}
