package feller

import (
	"slices"
	"time"
)

// retryUnsupported is how long a parameter that the controller lacks is left alone.
const retryUnsupported = 5 * time.Minute

// block is the last answer for one key.
type block struct {
	key     key
	words   [zonesPerGroup]int16
	at      time.Duration
	valid   bool
	tried   bool
	reason  string        // why it is not valid, once tried
	retryAt time.Duration // on the driver's clock
	due     bool          // to be read before all else

	sensors [zonesPerGroup]sensor // for actual values
}

func (b *block) take(w window, at, clock time.Duration) {
	if w.action == actionRefused {
		b.fail("the controller does not have this value", clock)
		return
	}
	b.words, b.at, b.valid, b.tried, b.retryAt, b.due = w.words, at, true, true, 0, false
}

func (b *block) fail(reason string, clock time.Duration) {
	b.valid, b.tried, b.reason, b.due = false, true, reason, false
	if !b.vital() {
		b.retryAt = clock + retryUnsupported
	}
}

// vital blocks exist on every model, so a failure says nothing about the next try.
func (b *block) vital() bool {
	if b.key.group == 0 {
		return b.key == keyIdentity
	}
	return b.key.parameter == paramActual || b.key.parameter == paramStatus || b.key.parameter == paramSetpoint
}

// rota hands out its blocks in turn.
type rota struct {
	blocks []*block
	at     int
}

func (r *rota) next(eligible func(*block) bool) *block {
	for range r.blocks {
		b := r.blocks[r.at%len(r.blocks)]
		r.at = (r.at + 1) % len(r.blocks)
		if eligible(b) {
			return b
		}
	}
	return nil
}

// schedule decides what to read. Two of three requests are for actual values. Of
// the rest, half are for the status, a quarter for what changes in operation, and
// a quarter for settings.
type schedule struct {
	blocks                           map[key]*block
	actual, status, process, setting rota
	first                            []*block // to read before the controller counts as up
	zones                            int
	started, up                      bool
	turn, otherTurn                  int
}

// reset makes every value unread. The last values stay, to be shown as bad.
func (s *schedule) reset() {
	if s.blocks == nil {
		s.blocks = map[key]*block{}
	}
	for _, b := range s.blocks {
		*b = block{key: b.key, words: b.words, at: b.at}
	}
	s.started, s.up = false, false
	s.plan(0, 0)
}

func (s *schedule) plan(zones, parameters int) {
	if zones == s.zones && zones != 0 {
		return
	}
	global := func(keys ...key) (blocks []*block) {
		for _, k := range keys {
			if s.blocks[k] == nil {
				s.blocks[k] = &block{key: k}
			}
			blocks = append(blocks, s.blocks[k])
		}
		return blocks
	}
	perGroup := func(parameter byte) (blocks []*block) {
		for group := 1; (group-1)*zonesPerGroup < zones; group++ {
			blocks = append(blocks, global(key{byte(group), parameter})...)
		}
		return blocks
	}
	s.zones = zones
	s.actual, s.status = rota{blocks: perGroup(paramActual)}, rota{blocks: perGroup(paramStatus)}
	s.process = rota{blocks: slices.Concat(perGroup(paramSetpoint), perGroup(paramOutput), global(keySettings, keyOutputs), perGroup(paramCurrent))}
	s.setting = rota{blocks: global(keyIdentity, keyFeatures)}
	for p := 1; p <= parameters; p++ {
		s.setting.blocks = append(s.setting.blocks, perGroup(byte(p))...)
	}
	s.first = slices.Concat(global(keyIdentity, keyFeatures), s.status.blocks, s.actual.blocks, perGroup(paramSetpoint), perGroup(paramOutput))
}

func (s *schedule) ready() bool {
	s.up = s.up || s.zones > 0 && !slices.ContainsFunc(s.first, func(b *block) bool { return !b.tried || b.due })
	return s.up
}

// next picks a key that allowed accepts. After a request that got no answer it
// picks one that every controller answers, to tell a gap from a hang.
func (s *schedule) next(clock time.Duration, allowed func(key) bool, answered bool) key {
	s.started = true
	eligible := func(b *block) bool { return allowed(b.key) && clock >= b.retryAt }
	unread := func(b *block) bool { return !b.tried && allowed(b.key) }
	var b *block
	try := func(r *rota, test func(*block) bool) {
		if b == nil {
			b = r.next(test)
		}
	}
	try(&rota{blocks: s.first}, func(b *block) bool { return b.due && allowed(b.key) })
	if b == nil && (answered || s.zones == 0) {
		try(&rota{blocks: s.first}, unread)
		s.turn++
		if s.turn%2 == 0 && s.zones > 0 {
			try(&rota{blocks: s.process.blocks}, unread)
			try(&rota{blocks: s.setting.blocks}, unread)
		}
		if s.turn%3 != 0 {
			try(&s.actual, eligible)
		}
		if b == nil {
			s.otherTurn++
			try([...]*rota{&s.status, &s.process, &s.status, &s.setting}[s.otherTurn%4], eligible)
		}
	}
	try(&s.actual, eligible)
	try(&s.status, eligible)
	try(&s.process, eligible)
	if b != nil {
		return b.key
	}
	// At most two keys are barred.
	globals := []key{keyIdentity, keyFeatures, keySettings}
	return globals[slices.IndexFunc(globals, allowed)]
}

// unanswered marks a parameter that the controller ignores, in every group at once.
func (s *schedule) unanswered(k key, clock time.Duration) {
	for _, b := range s.blocks {
		if b.key == k || !b.vital() && !b.valid && k.group != 0 && b.key.group != 0 && b.key.parameter == k.parameter {
			wasValid := b.valid
			if b.fail("the controller does not answer for this value", clock); wasValid {
				b.retryAt = 0
			}
		}
	}
}
