package capacity

import (
	"math"
	"time"
)

const (
	// AlarmPeriod is how often an Alarm is to be given a reading.
	AlarmPeriod = 100 * time.Millisecond

	// An Alarm rings if the sessions that have been admitted need farTooMany times the packets that
	// the loop can handle, or if that is saturated.
	farTooMany = 1.5
	saturated  = 0.95
	// alarmBusy is lower than leastBusy, since a rough cost will do.
	alarmBusy = 0.4
)

// Alarm notices a gross overload of the packet loop while it builds up. A large commit's sessions come
// up within a second or two, and a Governor would find their cost only after the older ones had fallen.
type Alarm struct{ rates []float64 }

// NeedsAlarm reports whether so many packets a second on sockets are worth the readings.
func NeedsAlarm(admitted float64) bool { return admitted >= leastPackets }

// Read takes a sample's Packets and Busy, and the packets a second that have been admitted
// on sockets. It returns the rate that those should be limited to, or infinity.
func (a *Alarm) Read(s Sample, admitted float64) float64 {
	rate := socketRateOf(s, alarmBusy)
	if rate*farTooMany > admitted && s.Busy < saturated {
		rate = math.Inf(1)
	}
	return agreed(&a.rates, rate)
}
