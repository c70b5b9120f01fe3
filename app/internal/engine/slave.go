package engine

import (
	"errors"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/shm"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
)

const (
	// unwatchedLimit is how long a master that set no watchdog may be silent before its outputs count as lost.
	unwatchedLimit = 3 * time.Second
	// slavePatience is how long the supervisor may be silent before its data counts as bad.
	slavePatience = 500 * time.Millisecond
	// farewell lets a PLC fetch the bad status before the slave leaves the bus.
	farewell = 250 * time.Millisecond
)

// tunable is a port whose rate can change.
type tunable interface{ SetBaud(baud int) error }

// slaveRole is the appliance as a DP slave. It is its own fdl.Station, so that
// every request is answered with the latest data.
type slaveRole struct {
	mem     *memory
	area    *unitArea
	plan    SlavePlan
	edition edition
	baud    fdl.Baud // that the port opens at
	port    tunable
	rate    fdl.Baud
	slave   *dp.Slave // nil without a port

	output    shm.Reader[output]
	input     input
	exchanges uint64
	reported  slaveNews
	faulty    bool
	alarmDue  bool
	stopBy    time.Duration
	lost      bool // the supervisor

	command command
	request request
}

func newSlaveRole(mem *memory, area *unitArea, plan SlavePlan, baud fdl.Baud) *slaveRole {
	return &slaveRole{mem: mem, area: area, plan: plan, baud: baud}
}

func (r *slaveRole) adopt(e edition) { r.edition, r.input.Edition, r.reported.Edition = e, e, e }

func (r *slaveRole) attach(p port) fdl.Station {
	rates := []fdl.Baud{r.baud}
	if r.port, _ = p.(tunable); r.plan.Auto {
		rates = searchRates(r.port, r.baud)
	}
	r.rate, r.exchanges, r.faulty = rates[0], 0, false
	var err error
	r.slave, err = dp.NewSlave(dp.SlaveConfig{
		Address: r.plan.Address, Rates: rates, Ident: r.plan.Ident, Cfg: r.plan.Cfg,
		Sync: true, Freeze: true, FailSafe: true, SetAddress: r.plan.SetAddress, DPV1: true,
	})
	if err != nil {
		panic(err) // the supervisor has checked the plan
	}
	return r
}

// searchRates gives those that a port can do, the highest first, and sets that one.
// A port that cannot change stays at the rate that it has.
func searchRates(p tunable, has fdl.Baud) []fdl.Baud {
	if p != nil {
		usable := slices.DeleteFunc(fdl.Bauds(), func(b fdl.Baud) bool { return b > MaxSlaveBaud || p.SetBaud(int(b)) != nil })
		if slices.Reverse(usable); len(usable) > 0 && p.SetBaud(int(usable[0])) == nil {
			return usable
		}
	}
	return []fdl.Baud{has}
}

// MaxSlaveBaud is the highest rate that the search tries. No UART that Linux drives goes beyond it.
const MaxSlaveBaud = 3_000_000

func (r *slaveRole) detach(time.Duration) {
	r.slave, r.input.Valid = nil, false
	r.area.stations[0].input.Write(&r.input)
}

// Hear implements fdl.Station.
func (r *slaveRole) Hear(now time.Duration, data []byte, damaged bool) {
	if len(data) > 0 {
		r.fillInputs(now)
	}
	r.slave.Hear(now, data, damaged)
}

// Step implements fdl.Station.
func (r *slaveRole) Step(now time.Duration) ([]byte, time.Duration) {
	send, wake := r.slave.Step(now)
	if rate := r.slave.Status().Baud; rate != r.rate && r.port.SetBaud(int(rate)) == nil {
		r.rate = rate
	}
	return send, wake
}

func (r *slaveRole) fillInputs(now time.Duration) {
	patience := slavePatience
	if watchdog := r.slave.Status().Watchdog; watchdog > 0 {
		patience = min(max(watchdog/2, 100*time.Millisecond), patience)
	}
	r.lost = r.mem.silence(now) > patience
	r.output.Refresh(&r.area.stations[0].output)
	data := r.output.Value.Data.Bytes()
	if r.lost || r.stopBy != 0 || len(data) != len(r.plan.Undefined) {
		data = r.plan.Undefined
	}
	copy(r.slave.Inputs(), data)
}

func (r *slaveRole) tend(now time.Duration, stop bool) bool {
	if stop && r.stopBy == 0 {
		r.stopBy = now + farewell
	}
	if r.slave == nil {
		return stop
	}
	r.tellNews() // first, so that the supervisor never sees lost outputs without their cause
	r.takeOutputs(now)
	if record, ok := r.slave.TakeRecord(); ok {
		if r.request.Edition, r.request.Record = r.edition, *record; r.lost || stop || !r.area.requests.Push(&r.request) {
			r.slave.AnswerRecord(record.ID, nil, dp.ErrUnavailable)
		}
	}
	for c := &r.command; !stop && r.area.commands.Pop(c); {
		if c.Edition == r.edition {
			r.slave.AnswerRecord(c.Job.ID, c.Job.Data.Bytes(), c.Error)
		}
	}
	r.diagnose()
	return stop && (now > r.stopBy || r.slave.Status().State != dp.DataExchange)
}

func (r *slaveRole) tellNews() {
	if status := r.slave.Status(); *status != r.reported.Status {
		before := r.reported.Status
		if r.reported.Status = *status; !r.area.news.Push(&r.reported) {
			r.reported.Status = before // so that it is tried again
		}
		if r.plan.Address = status.Address; status.AddressLocked { // for a port that is opened again
			r.plan.SetAddress = false
		}
	}
}

// takeOutputs passes the PLC's data on. Any request feeds the DP watchdog, so the
// age of the data is watched apart from it.
func (r *slaveRole) takeOutputs(now time.Duration) {
	status, in, station := r.slave.Status(), &r.input, &r.area.stations[0]
	exchanged := r.slave.Exchanges() != r.exchanges
	if exchanged {
		r.area.cycles.Add(r.slave.Exchanges() - r.exchanges)
		r.exchanges, in.Period, in.At = r.slave.Exchanges(), now-in.At, now
		in.Counters.Exchanges = r.exchanges
	}
	limit := status.Watchdog
	if limit == 0 {
		limit = unwatchedLimit
	}
	valid, data := status.OutputsValid && now-in.At <= limit, r.slave.Outputs()
	if !exchanged && valid == in.Valid && (!valid || slices.Equal(data, in.Data.Bytes())) {
		return
	}
	if valid && in.Valid {
		station.rises.count(in.Data.Bytes(), data)
	}
	if valid {
		in.Data.Set(data)
	} else if in.Valid {
		in.Connection++
	}
	in.Valid = valid
	station.input.Write(in)
}

// applianceFault is a DP-V1 status message for slot 0 whose first bit says "storage".
var applianceFault = []byte{0x05, 0x81, 0x00, 0x01, 0x01}

// diagnose reports a fault of the appliance, as an alarm too if the master takes them.
func (r *slaveRole) diagnose() {
	if faulty := r.area.faulty.Load(); faulty != r.faulty {
		if r.faulty, r.alarmDue = faulty, true; faulty {
			r.slave.SetDiagnosis(dp.DiagExtDiag, applianceFault)
		} else {
			r.slave.SetDiagnosis(0, nil)
		}
	}
	if r.alarmDue {
		const appears, gone = 1, 2
		alarm, data := dp.Alarm{Type: dp.AlarmDiagnosis, Specifier: gone}, applianceFault[4:]
		if r.faulty {
			alarm.Specifier = appears
		}
		r.alarmDue = errors.Is(r.slave.RaiseAlarm(alarm, data), dp.ErrPending)
	}
}

func (r *slaveRole) report(s *unitStatus) {
	s.Edition, s.Slave, s.SupervisorLost = r.edition, dp.SlaveStatus{Address: r.plan.Address, Owner: dp.NoMaster}, r.lost
	if r.slave != nil {
		s.Slave, s.Link.Faults = *r.slave.Status(), r.slave.Faults()
	}
}
