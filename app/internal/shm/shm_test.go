package shm

import (
	"runtime"
	"strings"
	"sync"
	"testing"
)

type value [64]uint64

func filled(n uint64) *value {
	var v value
	for i := range v {
		v[i] = n
	}
	return &v
}

func TestBlockIsNeverTorn(t *testing.T) {
	const last = 20_000
	var b Block[value]
	var writer sync.WaitGroup
	defer writer.Wait()
	writer.Go(func() {
		for n := range uint64(last) {
			b.Write(filled(n + 1))
		}
	})
	var r Reader[value]
	for seen := uint64(0); seen < last; seen = r.Value[0] {
		if fresh := r.Refresh(&b); r.Value != *filled(r.Value[0]) || fresh != (r.Value[0] > seen) {
			t.Fatalf("after %d came %v, fresh %v", seen, r.Value, fresh)
		}
	}
}

func TestWriterDiesInMidWrite(t *testing.T) {
	var b Block[value]
	var r, late Reader[value]
	b.Write(filled(1))
	r.Refresh(&b)
	b.version.Add(1)
	copy(b.value[:], filled(2)[:10])
	if r.Refresh(&b) || r.Value != *filled(1) || late.Refresh(&b) {
		t.Fatalf("half a write was read: %v", r.Value)
	}
	b.Write(filled(3))
	if !r.Refresh(&b) || r.Value != *filled(3) || r.Refresh(&b) {
		t.Errorf("the next writer's value came as %v", r.Value)
	}
}

func TestBlockRefusesPartWords(t *testing.T) {
	defer func() {
		if recover() == nil {
			t.Error("a value was cut short in silence")
		}
	}()
	new(Block[[12]byte]).Write(new([12]byte))
}

func TestQueueKeepsOrder(t *testing.T) {
	const count = 50 * QueueLen
	var q Queue[value]
	go func() {
		for n := range uint64(count) {
			for !q.Push(filled(n)) {
				runtime.Gosched()
			}
		}
	}()
	for n := range uint64(count) {
		var v value
		for !q.Pop(&v) {
			runtime.Gosched()
		}
		if v != *filled(n) {
			t.Fatalf("value %d is %v", n, v)
		}
	}
}

func TestQueueIsBounded(t *testing.T) {
	var q Queue[int]
	n := 0
	for q.Push(&n) {
		n++
	}
	var first int
	if n != QueueLen || !q.Pop(&first) || first != 0 || !q.Push(&n) {
		t.Errorf("it took %d values, and gave %d first", n, first)
	}
	if q.Drain(); q.Pop(&first) {
		t.Error("a drained queue gave a value")
	}
}

func TestText(t *testing.T) {
	var text Text
	long := strings.Repeat("x", 1000)
	if text.Set(long); text.String() != long[:len(text.data)] {
		t.Errorf("a long text is %q", &text)
	}
	if text.Set("short"); text.String() != "short" || text.Empty() {
		t.Errorf("a short text is %q", &text)
	}
	if text.Set(""); text != (Text{}) {
		t.Errorf("no text is %q", &text)
	}
}
