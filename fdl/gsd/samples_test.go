package gsd_test

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/buskeeper/buskeeper/fdl/gsd"
	"github.com/google/go-cmp/cmp"
)

// Vendors' files are their property, so they lie beside the module and not in it.
const samples = "../../../shared/samples/gsd"

type sampleValues struct {
	Ident       string `json:"ident_number"`
	StationType int    `json:"station_type"`
	Modules     int    `json:"module_count"`
	Name        string `json:"first_module_name"`
	Cfg         string `json:"first_module_cfg"`
	InOut       [2]int `json:"first_module_in_out_bytes"`
	DevicePrm   string `json:"device_user_prm"`
	ModulePrm   string `json:"first_module_user_prm"`
}

func TestVendorFiles(t *testing.T) {
	data, err := os.ReadFile(filepath.Join(samples, "expected.json"))
	if errors.Is(err, fs.ErrNotExist) && os.Getenv("BUSKEEPER_REQUIRE_ALL") != "1" {
		t.Skipf("the vendors' files are not here: %v", err)
	}
	if err != nil {
		t.Fatal(err)
	}
	var list struct {
		Files []struct {
			File, SHA256, Vendor, Model string
			Expected                    sampleValues
		}
	}
	if err := json.Unmarshal(data, &list); err != nil || len(list.Files) == 0 {
		t.Fatalf("%d files listed, error %v", len(list.Files), err)
	}
	for _, want := range list.Files {
		t.Run(want.File, func(t *testing.T) {
			data, err := os.ReadFile(filepath.Join(samples, want.File))
			if err != nil {
				t.Fatal(err)
			}
			if fmt.Sprintf("%x", sha256.Sum256(data)) != want.SHA256 {
				t.Fatal("the sample has been altered")
			}
			f, err := gsd.Parse(data)
			if err != nil {
				t.Fatal(err)
			}
			if f.Vendor != want.Vendor || f.Model != want.Model || len(f.Warnings) != 0 || len(f.Modules) == 0 {
				t.Fatalf("vendor %q, model %q, %d modules, warnings %q", f.Vendor, f.Model, len(f.Modules), f.Warnings)
			}
			m := f.Modules[0]
			got := sampleValues{
				fmt.Sprintf("0x%04X", f.Ident), f.StationType, len(f.Modules),
				m.Name, hexOf(m.Cfg), [2]int{m.In, m.Out}, hexOf(f.Prm), hexOf(m.Prm),
			}
			if diff := cmp.Diff(want.Expected, got); diff != "" {
				t.Errorf("-want +got:\n%s", diff)
			}
			if _, err := f.Configure(choose(m.Name), nil); err != nil {
				t.Error(err)
			}
		})
	}
}
