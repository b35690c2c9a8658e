package intended

import "time"

// Measuring is what a diagnosis needs to judge the numbers of a path.
type Measuring struct {
	// Interval is that of its session's packets, and SizeInterval that of its trials at full size.
	Interval, SizeInterval time.Duration
	// Loss is the share of packets, and Delay the added time, above which there is a fault.
	Loss  float64
	Delay time.Duration
	// Size is what must arrive, in bytes. A hole above it is no fault.
	Size uint32
	// Padding is the UDP payload that its session's packets are padded to, or zero.
	Padding uint16
}
