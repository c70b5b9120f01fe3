package plant

import (
	"time"

	"github.com/buskeeper/buskeeper/app/internal/led"
	"github.com/buskeeper/buskeeper/app/internal/network"
	"github.com/buskeeper/buskeeper/pnio/device"
)

// profinetLights follow the device role or, without one, the controller.
func (p *Plant) profinetLights(faulty bool) []led.State {
	if devices := busesOf[*deviceRole](p); len(devices) > 0 {
		r := devices[0]
		return append([]led.State{r.networkLight(p.now), moduleLight(r.verdict, r.dev != nil, faulty || r.status.Diagnoses > 0)},
			portLights(r.iface, r.connection != nil)...)
	}
	if controllers := busesOf[*controllerRole](p); len(controllers) > 0 {
		c := controllers[0]
		light, traffic := pnLight(led.Green, "exchanging data"), false
		for _, r := range c.remotes {
			if faulty, traffic = faulty || len(r.device.diagnosis) > 0, traffic || r.channel != nil; r.partial() != "" {
				light = pnLight(led.ThreeRedFlashes, "layout differs")
			} else if r.device.connection != exchanging && light.Pattern == led.Green {
				light = pnLight(led.OneGreenFlash, "online, stopped or bad data")
			}
		}
		if c.trouble != (verdict{}) {
			light = pnLight(led.Off, "offline")
		}
		return append([]led.State{light, moduleLight(c.trouble, c.ctl != nil, faulty)}, portLights(c.iface, traffic)...)
	}
	return nil
}

func pnLight(pattern led.Pattern, meaning string) led.State {
	return led.State{Name: led.PNNetwork, Pattern: pattern, Meaning: meaning}
}

func (r *deviceRole) networkLight(now time.Duration) led.State {
	switch s := &r.status; {
	case now < r.signalTo:
		return pnLight(led.BlinkingGreen, "DCP signal")
	case r.dev == nil && r.verdict != starting:
		return pnLight(led.Red, "fatal")
	case s.State == device.NoName || s.State == device.NameTaken:
		return pnLight(led.OneRedFlash, "no name")
	case s.State == device.NoAddress:
		return pnLight(led.TwoRedFlashes, "no IP address")
	case r.connection == nil:
		return pnLight(led.Off, "offline")
	case len(s.Differences) > 0:
		return pnLight(led.ThreeRedFlashes, "layout differs")
	case r.connection.running():
		return pnLight(led.Green, "exchanging data")
	}
	return pnLight(led.OneGreenFlash, "online, stopped or bad data")
}

func moduleLight(v verdict, running, diagnosis bool) led.State {
	state := led.State{Name: led.PNModule, Pattern: led.Green, Meaning: "initialised"}
	switch {
	case !running && v == starting:
		state.Pattern, state.Meaning = led.Off, "not initialised"
	case !running:
		state.Pattern, state.Meaning = led.Red, "exception"
	case diagnosis:
		state.Pattern, state.Meaning = led.OneGreenFlash, "diagnosis pending"
	}
	return state
}

func portLights(iface *network.Interface, traffic bool) (states []led.State) {
	if iface == nil {
		return nil
	}
	for i, port := range iface.Ports {
		state := led.State{Name: [...]string{led.PNPort1, led.PNPort2}[i], Pattern: led.Off, Meaning: "no link"}
		if port.Link().Carrier && traffic {
			state.Pattern, state.Meaning = led.FlashingGreen, "traffic"
		} else if port.Link().Carrier {
			state.Pattern, state.Meaning = led.Green, "link"
		}
		states = append(states, state)
	}
	return states
}
