package duration

import (
	"strings"
	"testing"
	"time"
)

func TestDurationsAreReadAsPeopleWriteThem(t *testing.T) {
	for want, texts := range map[time.Duration][]string{
		0:                       {"0", "0s", "0 ms"},
		-time.Second:            {"-1s"},
		3300 * time.Microsecond: {"3.3ms", "3300 us", "3300µs", "3300 μs", "3300 usec", "3300000ns"},
		50 * time.Millisecond:   {"50ms", "50 ms", " 50\u00a0MS ", "50\u202fmsec", "50 milliseconds", ".05 s"},
		1500 * time.Millisecond: {"1.5 sec", "1.5 Seconds", "1s500ms", "+1.5s"},
		90 * time.Second:        {"1m30s", "1 min 30 s", "1.5 minutes"},
		time.Hour:               {"1 h", "1hr", "1 hour", "1h0m0s"},
	} {
		for _, text := range texts {
			if got, err := Parse(text); got != want || err != nil {
				t.Errorf("%q is %v, %v; want %v", text, got, err, want)
			}
		}
	}
}

func TestAmbiguousDurationsAreRefused(t *testing.T) {
	for want, texts := range map[string][]string{
		"with its unit":         {"", "50", "1.5", "ms", "1 500 ms", "1m30", "1 month", "1:30", "1e3ms", "5 m s", "1.2.3s"},
		"decimals or thousands": {"1,5 s", "1,500ms"},
		"longer than 292 years": {"99999999 hours"},
	} {
		for _, text := range texts {
			if got, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%q is %v, %v; want %q", text, got, err, want)
			}
		}
	}
}
