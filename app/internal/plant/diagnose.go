package plant

import (
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
)

// SlaveDetail is what a master knows of a DP slave beyond its status.
type SlaveDetail struct {
	Cfg          string `json:"cfg"`
	Prm          string `json:"prm"`
	WatchdogMS   int64  `json:"watchdog_ms"`
	Flags        string `json:"flags"`         // of the last diagnosis
	RawDiagnosis string `json:"raw_diagnosis"` // in hex
	ParityErrors uint64 `json:"parity_errors"`
}

// SlaveDetail is nil for a device on another kind of bus.
func (d *Device) SlaveDetail() *SlaveDetail {
	s, ok := d.side.(*slave)
	if !ok {
		return nil
	}
	cfg, raw := s.peer.Cfg, s.status.Diagnosis.Bytes()
	if len(cfg) == 0 {
		cfg = s.status.Cfg.Bytes()
	}
	diagnosis, _ := dp.ParseDiagnosis(raw)
	return &SlaveDetail{
		Cfg: text.Hex(cfg), Prm: text.Hex(s.peer.UserPrm), WatchdogMS: s.peer.Watchdog.Milliseconds(),
		Flags: diagnosis.Flags.String(), RawDiagnosis: text.Hex(raw), ParityErrors: s.master.bus.ParityErrors(s.peer.Address),
	}
}

// ParityErrors counts all the damaged characters of a PROFIBUS line. It reports false for another kind of bus.
func (p *Plant) ParityErrors(bus string) (total uint64, ok bool) {
	unit, err := p.profibusLine(bus)
	if err != nil {
		return 0, false
	}
	for address := range byte(fdl.Broadcast + 1) {
		total += unit.ParityErrors(address)
	}
	return total, true
}
