package testrig

import (
	"context"
	"net"
	"sync"
	"time"
)

// Hub is an Ethernet hub in memory, for where no network namespace can be had. An
// appliance plugs into it with the interface "hub:PATH:N", where N tells the stations apart.
type Hub struct {
	listener net.Listener
	mu       sync.Mutex
	stations map[net.Conn]chan []byte
}

// NewHub listens on a Unix socket at path.
func NewHub(path string) (*Hub, error) {
	l, err := net.Listen("unixpacket", path)
	return &Hub{listener: l, stations: map[net.Conn]chan []byte{}}, err
}

// Serve copies each frame to all other stations until ctx ends, and then closes the hub.
func (h *Hub) Serve(ctx context.Context) error {
	var stations sync.WaitGroup
	defer stations.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	context.AfterFunc(ctx, func() { h.listener.Close() })
	for {
		conn, err := h.listener.Accept()
		if ctx.Err() != nil && err != nil {
			return nil
		} else if err != nil {
			return err
		}
		stations.Go(func() { h.relay(ctx, conn) })
	}
}

func (h *Hub) relay(ctx context.Context, conn net.Conn) {
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	queue := make(chan []byte, 256)
	h.mu.Lock()
	h.stations[conn] = queue
	h.mu.Unlock()
	go func() {
		defer conn.Close()
		for frame := range queue {
			_ = conn.SetWriteDeadline(time.Now().Add(time.Second))
			_, _ = conn.Write(frame) // a station that does not listen loses frames
		}
	}()
	for buf := make([]byte, 2048); ; {
		n, err := conn.Read(buf)
		frame := append([]byte(nil), buf[:max(n, 0)]...)
		h.mu.Lock()
		if err != nil {
			delete(h.stations, conn)
			h.mu.Unlock()
			close(queue)
			return
		}
		for other, queue := range h.stations {
			if other != conn && len(queue) < cap(queue) {
				queue <- frame
			}
		}
		h.mu.Unlock()
	}
}
