package testrig

// The parameters of group 0.
const (
	globalIdentity = iota
	globalFeatures
	globalSettings
	globalOutputs
	globalCommand
)

// The words of globalSettings, from 0.
const (
	settingEnabled = iota
	settingAlarmDelay
	settingMains
	settingHighest
	settingSetback
	settingProgram
	settingPLCInput
	settingDigitalOutputs
)

// Word 1 of globalCommand.
const (
	commandNothing = iota
	commandDefaults
	commandRestart
)

var fellerSettings = [fellerGroupSize]fellerRange{
	settingEnabled:        {0, 1, 1},
	settingAlarmDelay:     {0, 60, 0},
	settingMains:          {0, 1, 0},
	settingHighest:        {20, 999, 400},
	settingSetback:        {0, 1, 0},
	settingProgram:        {1, 2, 1},
	settingPLCInput:       {0, 4, 0},
	settingDigitalOutputs: {0, 255, 0},
}

func (f *Feller) globals(parameter int) (w fellerWords) {
	switch parameter {
	case globalIdentity:
		// AZ932, version 6.20 of 15 November 2006; the DIP switches hold the address.
		address := int16(f.cfg.Address)
		return fellerWords{932, 620, 15, 11, 2006, 10000 + address, address, int16(len(f.zones))}
	case globalFeatures:
		if !f.cfg.NoHeaterCurrent {
			w[0] = 1
		}
		if f.cfg.Profile >= fellerProfileMask {
			w[1] = int16(f.cfg.Profile)
		}
		w[2] = f.settings[settingDigitalOutputs] // the AF140's outputs are wired to its inputs
	case globalSettings:
		return f.settings
	case globalOutputs:
		for i := range f.zones {
			word, bit := i/fellerGroupSize, int16(1)<<(i%fellerGroupSize)
			switch heating, cooling := f.zones[i].switches(f.uptime); {
			case heating:
				w[word] |= bit
			case cooling:
				w[word+fellerMaxZones/fellerGroupSize] |= bit
			}
		}
	}
	return w
}

func (f *Feller) setGlobal(parameter, word int, v int16) bool {
	switch {
	case parameter == globalSettings && fellerSettings[word].holds(v):
		f.settings[word] = v
		return true
	case parameter == globalCommand:
		return word > 0 || f.command(v) // the other words are reserved
	}
	return false
}

func (f *Feller) command(command int16) bool {
	switch command {
	case commandDefaults:
		f.defaultsLoaded++
		f.loadDefaults()
	case commandRestart:
		f.restarts++
	default:
		return command == commandNothing
	}
	f.pauseDue = true
	return true
}

func (f *Feller) loadDefaults() {
	for i, r := range fellerSettings {
		f.settings[i] = r.factory
	}
	for i := range f.zones {
		f.zones[i].loadDefaults()
	}
}
