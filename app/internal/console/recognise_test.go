package console

import (
	"strings"
	"testing"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/plant"
	"github.com/buskeeper/buskeeper/app/internal/text"
)

const rackGSD = `#Profibus_DP
Vendor_Name = "Acme"
Model_Name = "Rack"
Ident_Number = 0x1234
Modular_Station = 1
Max_Module = 8
Module = "in" 0x10
EndModule
Module = "mixed" 0x10,0x21
EndModule
`

func TestEveryGuessIsAValidConfiguration(t *testing.T) {
	known := newLibrary(map[string][]byte{"RACK.GSD": []byte(rackGSD), "other.xml": []byte("<a/>")})
	for _, c := range []struct {
		ident     int
		cfg, want string
	}{
		{0x00A9, "", `"feller-fp"`}, {0x4242, "D9 91 94 A1", `{ type = "1 AI-PA", points = ["ai5"] }`}, {0x4242, "91 A1", `cfg = "91 A1"`},
		{0x1234, "10 10 21", "\"in\",\n  \"mixed\",\n"}, {0x1234, "13", "RACK.GSD\"\ncfg = \"13\""}, {0x4242, "", ""},
	} {
		guesses := known.recognise(plant.Station{Address: 5, Ident: c.ident, Cfg: c.cfg})
		if (len(guesses) == 0) != (c.want == "") || c.want != "" && !strings.Contains(guesses[0].table("x", "field", 5), c.want) {
			t.Errorf("%04X with [%s] gives %+v", c.ident, c.cfg, guesses)
		}
		for _, g := range guesses {
			source := line{"/dev/none", "none", 19200, 2}.table("field") + g.table("x", "field", 5)
			cfg, err := config.Parse([]byte(source), func(string) ([]byte, error) { return []byte(rackGSD), nil })
			if err != nil || text.Hex(cfg.Devices[0].Peer.Cfg) != c.cfg {
				t.Errorf("%v in:\n%s", err, source)
			}
		}
	}
}
