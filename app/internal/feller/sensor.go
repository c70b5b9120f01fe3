package feller

import (
	"math"

	"github.com/buskeeper/buskeeper/app/internal/point"
)

// A zone's reading and the status that says whether to believe it come in separate
// answers. A sensor that breaks between the two must not pass for a temperature.

// maxJump is more than a zone can move between two readings, in degrees.
const maxJump = 100

// sensor is what was known of a zone's sensor when its reading came.
type sensor struct {
	faults  int16 // from the status
	doubted bool  // until the status and a second reading bear it out
}

// vetSensors looks at new readings before they replace those of b, and reports
// whether to read them again.
func (d *Driver) vetSensors(b *block, shown window) (again bool) {
	if b.key.group == 0 || b.key.parameter != paramActual || shown.action != actionAccepted {
		return false
	}
	status := d.schedule.blocks[key{b.key.group, paramStatus}]
	for i, word := range shown.words {
		before, step := b.sensors[i], float64(word)
		if b.valid {
			step -= float64(b.words[i])
		}
		s := sensor{faults: status.words[i] & (statusSensorBreak | statusSensorShort)}
		s.doubted = s.faults == 0 && (math.Abs(step*d.cfg.Scale) > maxJump || before.faults != 0 ||
			before.doubted && status.valid && status.at < b.at)
		if b.sensors[i] = s; s.doubted && !before.doubted {
			status.due, again = true, true
		}
	}
	return again
}

// judgeSensor lowers a reading to what its sensor deserves.
func (d *Driver) judgeSensor(s point.Sample, zone int) point.Sample {
	k, word := zoneKey(zone, paramActual)
	if !s.Usable() {
		return s
	}
	then := d.schedule.blocks[k].sensors[word]
	status, bits := d.read(cell{key{k.group, paramStatus}, word}, zone)
	switch bits |= then.faults; {
	case bits&statusSensorBreak != 0:
		return s.Spoil(point.InputFault, "sensor break or overflow")
	case bits&statusSensorShort != 0:
		return s.Spoil(point.InputFault, "sensor short")
	case then.doubted:
		return s.Worsen(point.Bad, "checking the sensor")
	case !status.Usable():
		return s.Worsen(point.Uncertain, "the zone's status is not known")
	}
	return s
}
