package plant

import (
	"context"
	"errors"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/hal"
)

// Loop is the one goroutine that touches the plant. It never waits for a disk, a
// console or a bus, and each turn is the heartbeat that keeps the engine in Operate.
type Loop struct {
	env    *Env
	plant  *Plant
	calls  chan func()
	bell   chan struct{} // a frame has arrived
	ended  chan struct{}
	ticker *time.Ticker
}

// NewLoop starts a plant. Nothing moves until Run.
func NewLoop(env Env, p *Plant) (*Loop, error) {
	l := &Loop{env: &env, plant: p, calls: make(chan func()), bell: make(chan struct{}, 1), ended: make(chan struct{})}
	env.losses = new(lossKeeper)
	env.post = func(f func()) {
		select {
		case l.calls <- f:
		case <-l.ended:
		}
	}
	p.env, env.loop = l.env, l
	p.Data.Start(dataStore{p}, env.Hardware)
	return l, p.start()
}

// Reconfigure puts a configuration in force that Build has accepted. It disturbs
// only what it changes, and what has read one of the retained values, which are new.
func (l *Loop) Reconfigure(ctx context.Context, cfg *config.Config, retained ...string) error {
	return Do(ctx, l, func(p *Plant, done func(error)) {
		p.recallLoans(cfg)
		p.renew(retained)
		err := errors.Join(p.configure(cfg).Err(), p.start())
		l.ticker.Reset(p.tick())
		l.turn()
		done(err)
	})
}

// maxEarlyTurns between two ticks answer a request at once. A flood gets no more.
const maxEarlyTurns = 8

// Run turns the plant until ctx ends.
func (l *Loop) Run(ctx context.Context) {
	defer close(l.ended)
	l.ticker = time.NewTicker(l.plant.tick())
	defer l.ticker.Stop()
	l.turn()
	for bell, early := l.bell, 0; ; {
		select {
		case <-l.ticker.C:
			bell, early = l.bell, 0
			l.turn()
		case <-bell:
			if early++; early == maxEarlyTurns {
				bell = nil
			}
			l.turn()
		case call := <-l.calls:
			l.turn() // so that a command never sees what a stall has made old
			call()
			l.plant.flush()
		case <-ctx.Done():
			l.plant.stop(hal.Now())
			return
		}
	}
}

func (l *Loop) turn() {
	l.env.Log.WatchClock()
	now := hal.Now()
	l.env.Engine.Poll(now)
	l.plant.step(now)
}

var errStopping = errors.New("the appliance is stopping")

// Await runs start on the loop, and waits until that calls done: at once, from a
// later turn, or from another goroutine.
func Await[T any](ctx context.Context, l *Loop, start func(p *Plant, done func(T, error))) (T, error) {
	type outcome struct {
		value T
		err   error
	}
	var none T
	result := make(chan outcome, 1)
	select {
	case l.calls <- func() { start(l.plant, func(value T, err error) { result <- outcome{value, err} }) }:
	case <-l.ended:
		return none, errStopping
	case <-ctx.Done():
		return none, ctx.Err()
	}
	select {
	case o := <-result:
		return o.value, o.err
	case <-l.ended:
		if len(result) > 0 {
			o := <-result
			return o.value, o.err
		}
		return none, errStopping
	case <-ctx.Done():
		return none, ctx.Err()
	}
}

// Ask runs f on the loop.
func Ask[T any](ctx context.Context, l *Loop, f func(p *Plant) (T, error)) (T, error) {
	return Await(ctx, l, func(p *Plant, done func(T, error)) { done(f(p)) })
}

// Do is Await for what has no result.
func Do(ctx context.Context, l *Loop, start func(p *Plant, done func(error))) error {
	_, err := Await(ctx, l, func(p *Plant, done func(struct{}, error)) {
		start(p, func(err error) { done(struct{}{}, err) })
	})
	return err
}
