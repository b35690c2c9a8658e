package metrics

import (
	"math"
	"time"
)

// Expiry returns the value of a gauge for when a certificate expires. What is not known
// never does, so that no rule fires for it and the series is there from the start.
func Expiry(when time.Time, known bool) float64 {
	if !known {
		return math.Inf(1)
	}
	return float64(when.Unix())
}
