package rpc

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/pnio/internal/wire"
)

func bodyRoundTrip[T any](t *testing.T, p Packet, parse func([]byte, bool) (T, error), write func(T, bool) []byte) {
	t.Helper()
	first, err := parse(slices.Clip(p.Body), p.Little)
	if err != nil {
		return
	}
	once := write(first, p.Little)
	if again, err := parse(once, p.Little); err != nil || !bytes.Equal(write(again, p.Little), once) {
		t.Errorf("%T: first %+v, then %+v, %v", first, first, again, err)
	}
}

// FuzzDatagrams gives a run of datagrams, each after its length, to a server and to a client that awaits a reply.
func FuzzDatagrams(f *testing.F) {
	endpoints := []Endpoint{{Object: Object(1, 2, 3), Interface: DeviceInterface, Annotation: "oven", Address: serverAt}}
	seed := func(packets ...Packet) {
		var run []byte
		for _, p := range packets {
			p.Activity, p.Little = wire.UUID{1}, true
			if p.Interface == (wire.UUID{}) {
				p.Interface = DeviceInterface
			}
			run = p.Append(binary.BigEndian.AppendUint16(run, uint16(HeaderSize+len(p.Body))))
		}
		f.Add(run)
	}
	args := Args{Maximum: 100, Blocks: []byte("blocks")}.Body(true)
	for _, kind := range []Type{Request, Response} {
		seed(Packet{Type: kind, Body: args}, Packet{Type: Ping}, Packet{Type: Cancel}, Packet{Type: Fack, Body: FackBody{Selective: []uint32{1}}.Body(true)})
		seed(Packet{Type: kind, Flags: FlagFragment, Body: args[:9]}, Packet{Type: kind, Flags: FlagFragment | FlagLast, Fragment: 1, Body: args[9:]})
	}
	seed(Packet{Interface: MapperInterface, Op: Lookup, Body: LookupRequest{MaxEntries: 1}.Body(true)})
	seed(Packet{Type: Working}, Packet{Type: NoCall}, Packet{Type: Response, Body: LookupResponse{MaxEntries: 1, Entries: endpoints}.Body(true)})

	f.Fuzz(func(t *testing.T, run []byte) {
		send := func(_ netip.AddrPort, b []byte) {
			if _, err := Parse(b); err != nil || len(b) > HeaderSize+MaxFragment {
				t.Fatalf("it sends %d bytes, %v", len(b), err)
			}
		}
		server := &Server{Send: send, Interface: DeviceInterface, Boot: 1, Endpoints: func() []Endpoint { return endpoints }}
		client := NewClient(send, serverAt, Object(1, 2, 3), DeviceInterface, wire.UUID{1})
		client.CallRaw(0, Read, make([]byte, len(run)%2*3*MaxFragment))
		var now time.Duration
		heard, replies := 0, 0
		for ; len(run) > 2; now += 300 * time.Millisecond {
			datagram := run[2:][:min(int(binary.BigEndian.Uint16(run)), len(run)-2)]
			run = run[2+len(datagram):]
			p, err := Parse(slices.Clip(datagram))
			if err != nil {
				continue
			}
			if again, err := Parse(p.Append(nil)); err != nil || !reflect.DeepEqual(again, p) {
				t.Fatalf("first %+v, then %+v, %v", p, again, err)
			}
			bodyRoundTrip(t, p, ParseArgs, Args.Body)
			bodyRoundTrip(t, p, ParseResult, Result.Body)
			bodyRoundTrip(t, p, ParseFack, FackBody.Body)
			bodyRoundTrip(t, p, ParseLookupRequest, LookupRequest.Body)
			bodyRoundTrip(t, p, ParseLookupResponse, LookupResponse.Body)

			heard += len(p.Body)
			if call := server.Hear(now, clientAt, p); call != nil {
				if len(call.Body) > min(heard, MaxBody) {
					t.Fatalf("%d bytes make a call of %d", heard, len(call.Body))
				}
				server.respond(now, call, make([]byte, len(call.Body)%4*MaxFragment))
			}
			server.Step(now)
			if client.Hear(now, serverAt, p) != nil {
				replies++
			}
		}
		for end := now + time.Hour; now < end && client.Busy(); now += time.Second {
			if _, reply := client.Step(now); reply != nil {
				replies++
			}
		}
		if server.Step(now + remember); replies != 1 || len(server.activities) > 0 {
			t.Errorf("the call ended %d times, and the server keeps %d activities", replies, len(server.activities))
		}
	})
}
