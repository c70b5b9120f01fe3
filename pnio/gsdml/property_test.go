package gsdml_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/buskeeper/buskeeper/pnio/gsdml"
)

func randomText(r *rand.Rand) string {
	pieces := []string{"a", "ß", "電", "<", ">", "&", "&amp;", `"`, "'", "]]>", "<!--", "<?", "#2", "😀"}
	words := make([]string, 1+r.IntN(3))
	for i := range words {
		words[i] = pieces[r.IntN(len(pieces))] + pieces[r.IntN(len(pieces))]
	}
	return strings.Join(words, " ")
}

func randomItems(r *rand.Rand) (items []gsdml.Item, length int) {
	for range r.IntN(4) {
		item := []gsdml.Item{
			{Type: "Float64", Length: 8},
			{Type: "Integer16", Length: 2},
			{Type: "OctetString", Length: 1 + r.IntN(9)},
			{Type: "Unsigned8", Length: 1, AsBits: true, Bits: []gsdml.Bit{{Name: randomText(r), Offset: r.IntN(8)}}},
		}[r.IntN(4)]
		item.Name, item.Offset = randomText(r), length
		items, length = append(items, item), length+item.Length
	}
	return items, length
}

func TestParseReadsWhatGenerateWrites(t *testing.T) {
	for seed := range uint64(200) {
		r := rand.New(rand.NewPCG(seed, 0))
		d := gateway()
		d.Modules = nil
		var want []*gsdml.Submodule
		for slot := range 1 + r.Int64N(4) {
			m := &gsdml.Module{Name: randomText(r), Ident: 1 + r.Uint32N(2)}
			for subslot := range 1 + r.Int64N(4) {
				s := &gsdml.Submodule{ID: fmt.Sprint(randomText(r), len(want)+10), Name: randomText(r), Info: randomText(r), API: r.Uint32N(2), Ident: r.Uint32()}
				s.Inputs, s.In = randomItems(r)
				s.Outputs, s.Out = randomItems(r)
				want = append(want, s)
				m.Submodules = append(m.Submodules, gsdml.SubmoduleUse{Submodule: s, Virtual: r.IntN(2) == 0, Places: gsdml.Places{Fixed: span(subslot+1, subslot+1)}})
			}
			d.Modules = append(d.Modules, gsdml.ModuleUse{Module: m, Places: gsdml.Places{Allowed: span(slot+1, slot+1)}})
		}
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			d.MaxOut = 1440
			f := parse(t, generate(t, d))
			var keys []string
			for _, m := range f.Modules {
				keys = append(keys, m.Key)
			}
			var got []*gsdml.Submodule
			for _, s := range configure(t, f, "", choose(keys...), nil).Subslots[4:] {
				got = append(got, s.Submodule)
			}
			same(t, want, got)
		})
	}
}

func TestDamagedValues(t *testing.T) {
	quoted := regexp.MustCompile(`"[^"]*"`).FindAllStringIndex(rack, -1)
	odd := []string{"", "0", "-1", "7", "8", "65535", "65536", "4294967296", "9223372036854775807", "1..0", "0..65535", "&#x9B;&#x85;", "Bit", "Float64", "Integer64"}
	r := rand.New(rand.NewPCG(1, 0))
	for range 1500 {
		at, with := quoted[r.IntN(len(quoted))], odd[r.IntN(len(odd))]
		if r.IntN(3) == 0 {
			other := quoted[r.IntN(len(quoted))]
			with = rack[other[0]+1 : other[1]-1]
		}
		exercise(t, []byte(rack[:at[0]+1]+with+rack[at[1]-1:]))
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(rack))
	f.Add([]byte(generate(f, gateway())))
	f.Fuzz(exercise)
}

// exercise checks what must hold for any input.
func exercise(t *testing.T, data []byte) {
	f, err := gsdml.Parse(data)
	if err != nil {
		wantPrintable(t, reflect.ValueOf(err.Error()))
		return
	}
	wantPrintable(t, reflect.ValueOf(f))
	for _, e := range f.Errors {
		for _, x := range e.Extended {
			wantPrintable(t, reflect.ValueOf(f.Describe(gsdml.ChannelError{API: e.API, Type: e.Type, ExtType: x.Type, ExtValue: 0x80FF0102})))
		}
	}
	for _, a := range f.AccessPoints {
		lists := [][]gsdml.Choice{nil}
		for _, u := range a.Modules {
			lists = append(lists, choose(u.Module.Key), []gsdml.Choice{{Module: u.Module.ID, Params: values{"Range": "1", "Gain": "2"}}})
		}
		for _, modules := range lists {
			st, err := f.Configure(a.Key, modules, nil)
			if err == nil && (len(st.Subslots) == 0 || max(st.In, st.Out)+len(st.Subslots) > 1440) {
				t.Fatalf("%d submodules with %d and %d bytes", len(st.Subslots), st.In, st.Out)
			}
			if _, ok := errors.AsType[*gsdml.ChoiceError](err); err != nil && !ok {
				t.Fatalf("%#v is no ChoiceError", err)
			}
		}
	}
}

func wantPrintable(t *testing.T, v reflect.Value) {
	switch v.Kind() {
	case reflect.String:
		if s := v.String(); !utf8.ValidString(s) || strings.ContainsFunc(s, unicode.IsControl) {
			t.Fatalf("unprintable text %q", s)
		}
	case reflect.Pointer:
		wantPrintable(t, v.Elem())
	case reflect.Struct:
		for i := range v.NumField() {
			wantPrintable(t, v.Field(i))
		}
	case reflect.Slice, reflect.Map:
		if v.Type().Elem().Kind() != reflect.Uint8 && v.CanInterface() {
			for _, e := range v.Seq2() {
				wantPrintable(t, e)
			}
		}
	}
}
