package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

type gsdmlModule struct {
	Name       string
	Ident      uint32
	Submodules []struct {
		Ident    uint32
		Subslots string
		In, Out  int
	}
}

type gsdmlReport struct {
	VendorID     int64         `json:"vendor_id"`
	DeviceID     int64         `json:"device_id"`
	AccessPoints []gsdmlModule `json:"access_points"`
	Modules      []gsdmlModule
	Warnings     []string
}

func TestInspectEverySampleGSDML(t *testing.T) {
	t.Parallel()
	files := must(filepath.Glob(filepath.Join(sample(t, "samples/gsdml"), "*.xml")))
	if len(files) == 0 {
		t.Fatal("the folder of samples is empty")
	}
	for _, path := range files {
		source := string(must(os.ReadFile(path)))
		number := func(attribute string) int64 {
			return must(strconv.ParseInt(regexp.MustCompile(`\b` + attribute + `="(\w+)"`).FindStringSubmatch(source)[1], 0, 32))
		}
		live := regexp.MustCompile(`(?s)<!--.*?-->`).ReplaceAllString(source, "")
		count := func(element string) int { return len(regexp.MustCompile(`<`+element+`\s`).FindAllString(live, -1)) }
		r := decode[gsdmlReport](t, appliance(t, "inspect", "--json", path).succeeded(t))
		got := fmt.Sprint(r.VendorID, r.DeviceID, len(r.AccessPoints), len(r.Modules), r.Modules != nil)
		if want := fmt.Sprint(number("VendorID"), number("DeviceID"), count("DeviceAccessPointItem"), count("ModuleItem"), true); got != want {
			t.Errorf("%s gives %s, want %s", filepath.Base(path), got, want)
		}
		expectText(t, appliance(t, "inspect", path).succeeded(t), fmt.Sprintf("0x%04X", r.VendorID), "Access point")
	}
}

func TestOurGSDMLReadsBack(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	file := appliance(t, "describe", "gsdml", "--config", sample(t, "examples/gateway.toml")).succeeded(t)
	expectText(t, file, "Save this file as GSDML-V2.35-", "GSDML-DeviceProfile-V2.35.xsd")
	if strings.Contains(file, "MediaRedundancy") || strings.Count(file, "<PortSubmoduleItem") != 1 {
		t.Error("with one interface the file must offer one port and no ring")
	}
	r := decode[gsdmlReport](t, appliance(t, "inspect", "--json", writeFile(dir, "ours.xml", file)).succeeded(t))
	if r.VendorID != 0x0011 || r.DeviceID != 0x86FA || len(r.AccessPoints) != 1 || len(r.Warnings) > 0 {
		t.Errorf("the report is %+v", r)
	}
	var got string
	for _, m := range r.Modules {
		got += fmt.Sprintf("%08X", m.Ident)
		for _, s := range m.Submodules {
			if got += fmt.Sprintf(" %X", s.Ident); m.Ident>>24 > 4 {
				got += fmt.Sprintf("@%s:%d/%d", s.Subslots, s.In, s.Out)
			} else if want := channelAt(0, 0, s.Ident); s.In != want.InLen || s.Out != want.OutLen {
				t.Errorf("submodule %08X has %d and %d bytes", s.Ident, s.In, s.Out)
			}
		}
		got += "\n"
	}
	const want = `02000028 1000001 1000003 1000004 1000005 1000006 2000001 3000001 3000002
03000014 1000002 1000003 1000004 1000007 1000008 2000002 3000003 3000004
0400000C 1000001 1000002 1000003 1000004 1000005 1000006
13000001 13000001@1:42/0
1008000B 10000001@1:0/0 12000001@2:0/1 12000100@3:1/0
`
	if got != want {
		t.Errorf("the modules are:\n%swant:\n%s", got, want)
	}
	appliance(t, "describe", "gsdml", "--config", writeFile(dir, "none.toml", lineController)).failed(t, `role = "device"`)
}
