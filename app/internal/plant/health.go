package plant

import "context"

// Turning returns once the plant's loop has turned, and fails unless the engine's loops
// turn too. It gives the engine's process. Ports and field devices play no part.
func (l *Loop) Turning(ctx context.Context) (enginePID int, err error) {
	return Ask(ctx, l, func(*Plant) (int, error) { return l.env.Engine.Health().PID, l.env.Engine.Turning() })
}
