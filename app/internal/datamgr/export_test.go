package datamgr

import "time"

// SetWall replaces the wall clock.
func (m *Manager) SetWall(wall func() time.Time) { m.wall = wall }
