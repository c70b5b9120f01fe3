package plant

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/gateway"
	"github.com/buskeeper/buskeeper/app/internal/rsg45"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/gsdml"
)

// Describe gives the device description of a bus that a PLC uses, or of the first.
func (p *Plant) Describe(format, bus, version string) ([]byte, error) {
	switch format {
	case "gsd":
		return p.describeSlave(bus, version)
	case "gsdml":
		return p.describeDevice(bus, version)
	}
	return nil, fmt.Errorf("there is no format %q; use gsd or gsdml", format)
}

func (p *Plant) describeDevice(bus, version string) ([]byte, error) {
	devices := busesOf[*deviceRole](p)
	if len(devices) == 0 {
		return nil, errors.New(`a GSDML file describes a PROFINET device, and no [profinet.NAME] table has role = "device"`)
	}
	r, err := find("PROFINET device", cmp.Or(bus, devices[0].name()), devices, (*deviceRole).name)
	if err != nil {
		return nil, err
	}
	revision := softwareRevision(version)
	d := gsdml.Description{
		VendorID: r.cfg.VendorID, DeviceID: r.cfg.DeviceID, Vendor: orderID, Product: orderID, OrderNumber: orderID,
		Info:     "A data manager with the RSG45 profile, and a gateway to PROFIBUS DP.",
		Hardware: "1", Software: fmt.Sprintf("V%d.%d.%d", revision[1], revision[2], revision[3]),
		StationName: cmp.Or(r.cfg.Station, "buskeeper"), Date: time.Now().Truncate(time.Second),
		AccessPointIdent: 1, DeviceIdent: deviceIdent, InterfaceIdent: interfaceIdent, PortIdents: []uint32{interfaceIdent + 1},
		Instance: 1, MinDeviceInterval: r.cfg.MinInterval, MaxIn: pnio.MaxCyclicData, MaxOut: pnio.MaxCyclicData,
		Modules: rsg45.GSDMLModules(),
	}
	if d.ClassB = r.cfg.SNMP.Community != ""; r.cfg.Ports != [2]string{} {
		d.AccessPointIdent, d.PortIdents = 2, append(d.PortIdents, interfaceIdent+2)
	}
	slots := r.gateway.slots()
	for _, slot := range slots {
		d.Modules = append(d.Modules, slot.Module())
	}
	if len(r.gateway.proxies) > 0 {
		d.Errors = gateway.Errors(slots)
	}
	file, err := gsdml.Generate(d)
	// Engineering tools take the file only under this name.
	return bytes.Replace(file, []byte("?>\n"), []byte("?>\n<!-- Save this file as "+d.FileName()+" -->\n"), 1), err
}

func (p *Plant) describeSlave(bus, version string) ([]byte, error) {
	slaves := busesOf[*slaveRole](p)
	if len(slaves) == 0 {
		return nil, errors.New(`a GSD file describes a DP slave, and no [profibus.NAME] table has role = "slave"`)
	}
	s, err := find("PROFIBUS slave", cmp.Or(bus, slaves[0].name()), slaves, (*slaveRole).name)
	if err != nil {
		return nil, err
	}
	g := rsg45.GSD{Ident: s.cfg.Ident, SetAddress: s.cfg.Address == fdl.DefaultAddress, Version: version, Layout: s.cfg.Layout}
	if !s.cfg.Auto {
		g.Baud = fdl.Baud(s.cfg.Serial.Baud)
	}
	return []byte(g.String()), nil
}
