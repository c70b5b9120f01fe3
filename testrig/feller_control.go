package testrig

import (
	"math"
	"time"
)

// A zone is one thermal mass, far lighter than a real one so that it is seen to move.
const (
	roomTemperature    = 20.0
	processTemperature = 120.0 // where a cooling zone ends up by itself
	heatingGain        = 5.0   // K for each per cent of output
	coolingGain        = 2.0
	thermalLag         = 30 * time.Second
	longestThermalStep = 50 * time.Millisecond

	tuningTime    = 5 * time.Second
	tunedBand     = 4
	tunedIntegral = 5
)

// fellerControl is what a zone loses in a restart.
type fellerControl struct {
	output       float64 // per cent; negative cools
	integral     float64
	ramp         float64 // the setpoint on its way to the target
	running      bool
	newSetpoint  bool // and not yet reached
	alarmFor     time.Duration
	tuningLeft   time.Duration
	tuningFailed bool
}

func (z *fellerZone) controlling() bool {
	return z.mode() >= zoneClosedLoop && z.settings[settingEnabled] != 0 && z.sensorFaults() == 0
}

func (z *fellerZone) target() float64 {
	if z.mode() == zoneSetback {
		return float64(z.parameters[fellerStandby])
	}
	return float64(*z.setpoint())
}

func (z *fellerZone) run(step time.Duration) {
	c := &z.control
	switch {
	case z.controlling():
		z.regulate(step.Seconds())
	case z.mode() == zoneManual && z.settings[settingEnabled] != 0:
		c.output, c.running = z.limit(float64(z.parameters[fellerPresetOutput])), false
	default:
		c.output, c.running = 0, false
	}
	z.warm(step)
	z.runTuning(step)

	alarms := z.alarms()
	c.newSetpoint = alarms&zoneNewSetpoint != 0
	if c.alarmFor += step; alarms == 0 {
		c.alarmFor = 0
	}
}

func (z *fellerZone) warm(step time.Duration) {
	final := roomTemperature
	if z.cools() {
		final = processTemperature
	}
	if output := z.control.output; output < 0 {
		final = max(final+coolingGain*output, roomTemperature)
	} else if z.forced&zoneCurrentFault == 0 {
		final += heatingGain * output
	}
	z.temperature += (final - z.temperature) * step.Seconds() / thermalLag.Seconds()
}

// regulate is a PI controller; one thermal mass needs no derivative part.
func (z *fellerZone) regulate(seconds float64) {
	c, p := &z.control, &z.parameters
	if !c.running {
		c.running, c.ramp, c.integral = true, z.measured(), 0
	}
	move := z.target() - c.ramp
	if up := p[fellerRampUp]; up > 0 {
		move = min(move, float64(up)*seconds)
	}
	if down := p[fellerRampDown]; down > 0 {
		move = max(move, -float64(down)*seconds)
	}
	c.ramp += move

	band, integralTime := p[fellerHeatBand], p[fellerHeatIntegral]
	if z.cools() && c.integral < 0 {
		band, integralTime = p[fellerCoolBand], p[fellerCoolIntegral]
	}
	proportional := 100 * (c.ramp - z.measured()) / (float64(band) / 100 * float64(p[fellerHighest]))
	wanted := proportional + c.integral
	c.output = z.limit(wanted)
	if integralTime == 0 {
		c.integral = 0
	} else if c.output == wanted { // no wind-up at a limit
		c.integral += proportional * seconds / float64(integralTime)
	}
}

func (z *fellerZone) limit(output float64) float64 {
	var lowest float64
	if z.cools() {
		lowest = -float64(z.parameters[fellerCoolLimit])
	}
	return max(lowest, min(output, float64(z.parameters[fellerHeatLimit])))
}

// switches turns the output into pulses, one in each heating or cooling cycle.
func (z *fellerZone) switches(uptime time.Duration) (heating, cooling bool) {
	output, cycle := z.control.output, z.parameters[fellerHeatCycle]
	if output < 0 {
		cycle = z.parameters[fellerCoolCycle]
	}
	_, phase := math.Modf(uptime.Seconds() / float64(cycle))
	on := 100*phase < math.Abs(output)
	return on && output > 0, on && output < 0
}

func (z *fellerZone) tune(start bool) {
	switch c := &z.control; {
	case !start:
		c.tuningLeft = 0
	case c.tuningLeft == 0:
		c.tuningLeft, c.tuningFailed = tuningTime, false
	}
}

func (z *fellerZone) runTuning(step time.Duration) {
	switch c := &z.control; {
	case c.tuningLeft == 0:
	case !z.controlling():
		c.tuningLeft, c.tuningFailed = 0, true
	case c.tuningLeft > step:
		c.tuningLeft -= step
	default:
		c.tuningLeft = 0
		z.parameters[fellerHeatBand], z.parameters[fellerHeatIntegral] = tunedBand, tunedIntegral
	}
}
