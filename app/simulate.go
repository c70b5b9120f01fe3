package app

import (
	"time"

	"github.com/buskeeper/buskeeper/app/internal/recorder"
	"github.com/buskeeper/buskeeper/fdl/dp"
)

// RSG45Behaviour makes a DP slave with these identifiers act as an RSG45, records
// included: call the result before and after each of the slave's requests. Log gets
// what the instrument would write into its logbook.
func RSG45Behaviour(identifiers []byte, log func(text string)) (func(now time.Duration, s *dp.Slave), error) {
	r, err := recorder.New(identifiers, log)
	if err != nil {
		return nil, err
	}
	return r.Behave, nil
}
