// Package feller drives Feller FP08, FP16 and FP16+ temperature controllers.
//
// Their 20 bytes each way are a window: the master asks for one parameter of eight
// zones, and the answer appears some bus cycles later.
package feller

import "encoding/binary"

// The station, as the bus sees it.
const (
	Ident      = 0x00A9
	WindowLen  = 20
	MaxAddress = 32
	MaxZones   = 32
	// MaxParameter is the highest number that a zone parameter can have.
	MaxParameter = 251
	// NamedParameters is how many of them the FP08's handbook names.
	NamedParameters = len(parameterNames)

	zonesPerGroup = 8
)

const (
	actionRead     = 1
	actionWrite    = 2
	actionAccepted = 3
	actionRefused  = 4

	answerValid  = 0x01
	answerToggle = 0x02
)

// Zone parameters with a fixed meaning.
const (
	paramSetpoint = 0
	paramCurrent  = 252
	paramOutput   = 253
	paramActual   = 254
	paramStatus   = 255
)

// Bits of the zone status that the driver acts on.
const (
	statusSensorBreak = 1 << 3
	statusSensorShort = 1 << 4
	statusTuning      = 1 << 8
)

// key selects eight words: a parameter of a group of zones or, in group 0, global values.
type key struct{ group, parameter byte }

var (
	keyIdentity = key{0, 0}
	keyFeatures = key{0, 1}
	keySettings = key{0, 2}
	keyOutputs  = key{0, 3}
	keyCommand  = key{0, 4}
)

// Words of the global values, from 0, and the commands of keyCommand.
const (
	wordZones   = 7 // of keyIdentity
	wordProfile = 1 // of keyFeatures

	commandDefaults = 1
	commandRestart  = 2
)

// zoneKey locates a parameter of a zone, counted from 1.
func zoneKey(zone int, parameter byte) (k key, word int) {
	return key{byte((zone-1)/zonesPerGroup + 1), parameter}, (zone - 1) % zonesPerGroup
}

// window is the 20 bytes, in either direction.
type window struct {
	action byte
	key    key
	flags  byte // to the controller: the valid words. From it: answerValid and answerToggle
	words  [zonesPerGroup]int16
}

func parseWindow(b []byte) window {
	w := window{action: b[0], key: key{b[1], b[2]}, flags: b[3]}
	for i := range w.words {
		w.words[i] = int16(binary.LittleEndian.Uint16(b[4+2*i:]))
	}
	return w
}

func (w window) put(b []byte) {
	b[0], b[1], b[2], b[3] = w.action, w.key.group, w.key.parameter, w.flags
	for i, word := range w.words {
		binary.LittleEndian.PutUint16(b[4+2*i:], uint16(word))
	}
}

// profileVersion reads the version word in hundredths. The manual shows 2 for
// profile 2.0; how 2.06 is written it does not say, so 206 and 20 are taken too.
func profileVersion(word int16) int {
	switch v := int(word); {
	case v < 10:
		return v * 100
	case v < 100:
		return v * 10
	default:
		return v
	}
}

// profileZoneMask is the version from which a write can set single zones.
const profileZoneMask = 200
