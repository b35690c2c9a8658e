package stamp

import (
	"math"
	"time"
)

// Timestamp is a time in the 64-bit format of NTP, or in the truncated one of PTP. The packet's
// ErrorEstimate says which.
type Timestamp uint64

// unixEpoch is in seconds since 1900, where NTP begins.
const unixEpoch = 2208988800

// NewTimestamp returns t in NTP's format.
func NewTimestamp(t time.Time) Timestamp {
	return Timestamp(uint64(t.Unix()+unixEpoch)<<32 | uint64(t.Nanosecond())<<32/uint64(time.Second))
}

// InNTP returns the timestamp in NTP's format, given the estimate that came with it. PTP counts leap
// seconds and NTP does not; that difference stays, and looks like an offset of the clock.
func (t Timestamp) InNTP(e ErrorEstimate) Timestamp {
	if !e.PTP() {
		return t
	}
	seconds, nanoseconds := uint64(t)>>32, uint64(uint32(t))
	return Timestamp((seconds+unixEpoch)<<32 + nanoseconds<<32/uint64(time.Second))
}

// Sub returns the time from u to t, both in NTP's format. It is right for up to 68 years either
// way, also across the wrap of 2036.
func (t Timestamp) Sub(u Timestamp) time.Duration {
	d := int64(t - u)
	fraction := (uint64(uint32(d))*uint64(time.Second) + 1<<31) >> 32
	return time.Duration(d>>32)*time.Second + time.Duration(fraction)
}

// ErrorEstimate says how good a clock is (RFC 4656 §4.1.2, RFC 8762 §4.2.1).
type ErrorEstimate uint16

const (
	synchronisedBit ErrorEstimate = 1 << 15
	ptpBit          ErrorEstimate = 1 << 14
)

// NewErrorEstimate returns one for NTP's format, with the bound rounded up.
func NewErrorEstimate(synchronised bool, bound time.Duration) ErrorEstimate {
	multiplier, scale := max(1, math.Ceil(math.Ldexp(bound.Seconds(), 32))), 0 // It must not be zero.
	for multiplier > math.MaxUint8 {
		multiplier = math.Ceil(multiplier / 2)
		scale++
	}
	e := ErrorEstimate(scale<<8 | int(multiplier))
	if synchronised {
		e |= synchronisedBit
	}
	return e
}

// Synchronised reports whether the clock follows UTC from an external source.
func (e ErrorEstimate) Synchronised() bool { return e&synchronisedBit != 0 }

// PTP reports whether the timestamps are in PTP's format.
func (e ErrorEstimate) PTP() bool { return e&ptpBit != 0 }

// Bound returns how far the clock may be out, up to a year.
func (e ErrorEstimate) Bound() time.Duration {
	const year = 365 * 24 * time.Hour
	seconds := math.Ldexp(float64(uint8(e)), int(e>>8&0x3f)-32)
	return time.Duration(math.Ceil(min(seconds, year.Seconds()) * float64(time.Second)))
}
