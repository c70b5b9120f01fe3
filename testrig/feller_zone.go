package testrig

import (
	"math"
	"time"
)

// A zone's parameters, numbered as in the FP08's handbook.
const (
	fellerSetpoint = iota
	fellerLowAlarm
	fellerHighAlarm
	fellerDeviationAlarm
	fellerHeatBand
	fellerHeatIntegral
	fellerHeatDerivative
	fellerRampUp
	fellerRampDown
	fellerHeatCycle
	fellerHeatLimit
	fellerDiagnosisTime
	fellerStandby
	fellerCoolMedium
	fellerCoolBand
	fellerCoolIntegral
	fellerCoolCycle
	fellerCoolLimit
	fellerMeanOutput
	fellerMode
	fellerPresetOutput
	fellerSensorType
	fellerOffset
	fellerHighest
	fellerCoolDerivative

	fellerCurrent = 252
	fellerOutput  = 253
	fellerActual  = 254
	fellerStatus  = 255
)

// The values of fellerMode, and of bits 6 and 5 of the status.
const (
	zoneOff = iota
	zoneManual
	zoneClosedLoop
	zoneSetback

	zoneModeShift = 5
)

// The other bits of the status.
const (
	zoneOK           = 1 << 0
	zoneLow          = 1 << 1
	zoneHigh         = 1 << 2
	zoneSensorBreak  = 1 << 3
	zoneSensorShort  = 1 << 4
	zoneTuningFailed = 1 << 7
	zoneTuning       = 1 << 8
	zoneBelow        = 1 << 9
	zoneAbove        = 1 << 10
	zoneNewSetpoint  = 1 << 11
	zoneCurrentFault = 1 << 12
)

const brokenSensorReading = 9999

type fellerRange struct{ low, high, factory int16 }

func (r fellerRange) holds(v int16) bool { return r.low <= v && v <= r.high }

// The manual gives no ranges, units or factory settings; these are plausible ones.
var fellerParameters = [...]fellerRange{
	fellerSetpoint:       {0, 999, 0},
	fellerLowAlarm:       {0, 999, 0},
	fellerHighAlarm:      {0, 999, 400},
	fellerDeviationAlarm: {1, 999, 15},
	fellerHeatBand:       {1, 100, 5}, // % of fellerHighest
	fellerHeatIntegral:   {0, 999, 8}, // s; 0: none
	fellerHeatDerivative: {0, 999, 2},
	fellerRampUp:         {0, 100, 0}, // K/s; 0: none
	fellerRampDown:       {0, 100, 0},
	fellerHeatCycle:      {1, 20, 1}, // s
	fellerHeatLimit:      {0, 100, 100},
	fellerDiagnosisTime:  {0, 999, 0},
	fellerStandby:        {0, 999, 50},
	fellerCoolMedium:     {0, 1, 0},
	fellerCoolBand:       {1, 100, 3},
	fellerCoolIntegral:   {0, 999, 6},
	fellerCoolCycle:      {1, 100, 2},
	fellerCoolLimit:      {0, 100, 100},
	fellerMeanOutput:     {-100, 100, 0},
	fellerMode:           {zoneOff, zoneSetback, zoneClosedLoop},
	fellerPresetOutput:   {-100, 100, 0},
	fellerSensorType:     {0, 7, 3},
	fellerOffset:         {-99, 99, 0},
	fellerHighest:        {20, 999, 400},
	fellerCoolDerivative: {0, 999, 1},
}

type fellerZone struct {
	number     int
	settings   *fellerWords
	parameters [len(fellerParameters)]int16
	setpoints  [2]int16 // one for each program

	temperature float64
	broken      bool
	forced      int16 // status bits of faults that a test has put in
	control     fellerControl
}

func (z *fellerZone) cools() bool { return z.number%4 == 0 }

func (z *fellerZone) loadDefaults() {
	for i, r := range fellerParameters {
		z.parameters[i] = r.factory
	}
	// Each zone's is different, so that a master that mixes zones up is found out.
	setpoint := int16(178 + 2*z.number)
	if z.cools() {
		setpoint = int16(56 + z.number)
	}
	z.setpoints = [2]int16{setpoint, setpoint - 10}
}

func (z *fellerZone) setpoint() *int16 { return &z.setpoints[z.settings[settingProgram]-1] }

func (z *fellerZone) mode() int16 {
	if z.parameters[fellerMode] == zoneClosedLoop && z.settings[settingSetback] != 0 {
		return zoneSetback
	}
	return z.parameters[fellerMode]
}

func (z *fellerZone) sensorFaults() int16 {
	if z.broken {
		return zoneSensorBreak
	}
	return z.forced & zoneSensorShort
}

func (z *fellerZone) measured() float64 { return z.temperature + float64(z.parameters[fellerOffset]) }

func (z *fellerZone) value(parameter int) int16 {
	switch parameter {
	case fellerSetpoint:
		return *z.setpoint()
	case fellerCurrent: // in 0.1 A, while the heater conducts
		if z.control.output <= 0 || z.forced&zoneCurrentFault != 0 {
			return 0
		}
		return int16(40 + z.number)
	case fellerOutput:
		return int16(math.Round(z.control.output))
	case fellerActual:
		if z.broken {
			return brokenSensorReading
		}
		return int16(math.Round(z.measured()))
	case fellerStatus:
		return z.status()
	}
	if parameter < 0 || parameter >= len(z.parameters) {
		return 0
	}
	return z.parameters[parameter]
}

func (z *fellerZone) set(parameter int, v int16) bool {
	switch {
	case parameter == fellerStatus:
		z.tune(v&zoneTuning != 0)
	case parameter < 0 || parameter >= len(z.parameters) || !fellerParameters[parameter].holds(v):
		return false
	case parameter != fellerSetpoint:
		z.parameters[parameter] = v
	case v > min(z.parameters[fellerHighest], z.settings[settingHighest]):
		return false
	case v != *z.setpoint():
		*z.setpoint(), z.control.newSetpoint = v, true
	}
	return true
}

func (z *fellerZone) status() int16 {
	c := &z.control
	status := z.sensorFaults() | z.forced
	if c.alarmFor >= time.Duration(z.settings[settingAlarmDelay])*time.Second {
		status |= z.alarms()
	}
	if status == 0 {
		status = zoneOK
	}
	if c.tuningLeft > 0 {
		status |= zoneTuning
	}
	if c.tuningFailed {
		status |= zoneTuningFailed
	}
	return status | z.mode()<<zoneModeShift
}

// alarms are the limits that are passed now, before the alarm delay.
func (z *fellerZone) alarms() (alarms int16) {
	if z.mode() == zoneOff || z.sensorFaults() != 0 {
		return 0
	}
	actual := math.Round(z.measured())
	if actual < float64(z.parameters[fellerLowAlarm]) {
		alarms |= zoneLow
	}
	if actual > float64(z.parameters[fellerHighAlarm]) {
		alarms |= zoneHigh
	}
	if !z.controlling() {
		return alarms
	}
	switch deviation, limit := actual-z.target(), float64(z.parameters[fellerDeviationAlarm]); {
	case deviation < -limit:
		alarms |= zoneBelow
	case deviation > limit:
		alarms |= zoneAbove
	default:
		return alarms
	}
	if z.control.newSetpoint {
		alarms |= zoneNewSetpoint
	}
	return alarms
}
