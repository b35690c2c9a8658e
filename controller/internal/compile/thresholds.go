package compile

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/gen/model"
)

// The built-in thresholds. A healthy hop may lose a tenth of the first.
const (
	lossThreshold  = 1e-4
	delayThreshold = 10 * time.Millisecond
)

// readThresholds gives what is never measured a threshold that nothing exceeds, so that its incidents close.
func readThresholds(r Ref, in *model.PathpulseNetwork_Network_Profiles, interval time.Duration) (intended.Measuring, error) {
	const never = model.PathpulseNetwork_Measure_never
	m := intended.Measuring{Interval: interval, Loss: lossThreshold, Delay: delayThreshold, Size: math.MaxUint32, Padding: in.GetPduSize()}
	if text := in.GetLoss().GetThreshold(); text != "" {
		percent, err := strconv.ParseFloat(strings.TrimSuffix(text, "%"), 64)
		if err != nil || percent <= 0 {
			return m, r.Refuse("loss/threshold", "%s would make every lost packet an incident; the least is 0.0001%%", text)
		}
		m.Loss = percent / 100
	}
	if text := in.GetDelay().GetThreshold(); text != "" {
		var err error
		if m.Delay, err = time.ParseDuration(text); err != nil || m.Delay < time.Millisecond || m.Delay > time.Minute {
			return m, r.Refuse("delay/threshold", "%s is not from 1ms to 60s", text)
		}
	}
	if size := in.GetSize().GetThreshold(); size > 0 {
		m.Size = uint32(size)
	}
	var err error
	if m.SizeInterval, err = time.ParseDuration(in.GetSize().GetInterval()); err != nil {
		return m, r.Refuse("size/interval", "%s is too long", in.GetSize().GetInterval())
	}

	if in.GetLoss().GetMeasure() == never {
		m.Loss = 1
	}
	if in.GetDelay().GetMeasure() == never {
		m.Delay = math.MaxInt64
	}
	if in.GetSize().GetMeasure() == never {
		m.Size = 0
	}
	return m, nil
}
