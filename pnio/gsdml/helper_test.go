package gsdml_test

import (
	_ "embed"
	"fmt"
	"strings"
	"testing"

	"github.com/buskeeper/buskeeper/pnio/gsdml"
	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

//go:embed testdata/rack.xml
var rack string

type values = map[string]string

var exported = cmpopts.IgnoreUnexported(gsdml.AccessPoint{}, gsdml.Module{}, gsdml.Submodule{}, gsdml.Param{}, gsdml.ErrorText{})

// failer is a testing.T or a rapid.T.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func parse(t failer, text string) *gsdml.File {
	t.Helper()
	f, err := gsdml.Parse([]byte(text))
	if err != nil {
		t.Fatalf("%v", err)
	}
	return f
}

func configure(t failer, f *gsdml.File, accessPoint string, modules []gsdml.Choice, params values) *gsdml.Station {
	t.Helper()
	st, err := f.Configure(accessPoint, modules, params)
	if err != nil {
		t.Fatalf("%v", err)
	}
	return st
}

func same(t failer, want, got any, options ...cmp.Option) {
	t.Helper()
	if diff := cmp.Diff(want, got, append(options, exported, cmpopts.EquateEmpty())...); diff != "" {
		t.Fatalf("-want +got:\n%s", diff)
	}
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got error %v, want one that says %q", err, want)
	}
}

// edit returns the rack with one change.
func edit(t *testing.T, from, to string) string {
	t.Helper()
	if !strings.Contains(rack, from) {
		t.Fatalf("the rack has no %q", from)
	}
	return strings.Replace(rack, from, to, 1)
}

func choose(names ...string) (choices []gsdml.Choice) {
	for _, name := range names {
		choices = append(choices, gsdml.Choice{Module: name})
	}
	return choices
}

func span(lo, hi int64) []gsdml.Range { return []gsdml.Range{{Min: lo, Max: hi}} }

// layout gives slot.subslot=module/submodule in hex, for the slots from first on.
func layout(st *gsdml.Station, first uint16) string {
	var parts []string
	for _, s := range st.Subslots {
		if s.Slot >= first {
			parts = append(parts, fmt.Sprintf("%d.%X=%X/%X", s.Slot, s.Number, s.Module.Ident, s.Submodule.Ident))
		}
	}
	return strings.Join(parts, " ")
}

// records gives API:slot.subslot#index=data, for the slots from first on.
func records(st *gsdml.Station, first uint16) string {
	var parts []string
	for _, r := range st.Records {
		if r.Slot >= first {
			parts = append(parts, fmt.Sprintf("%X:%d.%X#%d=%X", r.API, r.Slot, r.Subslot, r.Index, r.Data))
		}
	}
	return strings.Join(parts, " ")
}
