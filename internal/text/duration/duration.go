// Package duration reads lengths of time as people write them: "50ms", "1.5 sec",
// "1 min 30 s". Configs, flags and settings all use it.
package duration

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
)

// spellings has the other names of each unit that package time knows.
var spellings = map[string][]string{
	"ns": {"nsec", "nsecs", "nanosecond", "nanoseconds"},
	"us": {"µs", "μs", "usec", "usecs", "µsec", "μsec", "microsec", "microsecond", "microseconds"},
	"ms": {"msec", "msecs", "millisec", "millis", "millisecond", "milliseconds"},
	"s":  {"sec", "secs", "second", "seconds"},
	"m":  {"min", "mins", "minute", "minutes"},
	"h":  {"hr", "hrs", "hour", "hours"},
}

var (
	// term is a number and its unit. Text from a document has no-break spaces.
	term = regexp.MustCompile(`(\d+\.?\d*|\.\d+)[\s\p{Zs}]*(\pL+)`)
	// gap is the space between two terms.
	gap = regexp.MustCompile(`(\pL)[\s\p{Zs}]+(\d)`)
	// compact is what package time reads.
	compact = regexp.MustCompile(`^[-+]?(0|((\d+\.?\d*|\.\d+)(ns|us|ms|s|m|h))+)$`)
	// comma may mark either decimals or thousands.
	comma = regexp.MustCompile(`\d,\d`)
)

// Compact rewrites a duration without spaces and with the short units, and leaves
// its numbers as they are. Its error reads on from the text.
func Compact(text string) (string, error) {
	text = strings.ToLower(strings.TrimSpace(text))
	short := term.ReplaceAllStringFunc(gap.ReplaceAllString(text, "$1$2"), func(match string) string {
		parts := term.FindStringSubmatch(match)
		return parts[1] + shortUnit(parts[2])
	})
	switch {
	case compact.MatchString(short):
		return short, nil
	case comma.MatchString(text):
		return "", errors.New("has a comma, which may mark decimals or thousands; write it as 1.5s or 1500ms")
	}
	return "", errors.New("is not a duration with its unit, such as 50ms; the units are us, ms, s, min and h")
}

func shortUnit(word string) string {
	for unit, others := range spellings {
		if slices.Contains(others, word) {
			return unit
		}
	}
	return word
}

// Parse reads a duration. Only zero may lack a unit. Its error reads on from the text.
func Parse(text string) (time.Duration, error) {
	short, err := Compact(text)
	if err != nil {
		return 0, err
	}
	d, err := time.ParseDuration(short)
	if err != nil {
		return 0, errors.New("is longer than 292 years, which is the most")
	}
	return d, nil
}

// Flag is a pflag.Value that Parse reads.
type Flag time.Duration

// NewFlag gives a variable its default, and returns it as a flag's value.
func NewFlag(variable *time.Duration, byDefault time.Duration) *Flag {
	*variable = byDefault
	return (*Flag)(variable)
}

func (f *Flag) String() string { return time.Duration(*f).String() }

// Type names the value in help.
func (*Flag) Type() string { return "duration" }

// Set reads the flag's text.
func (f *Flag) Set(text string) error {
	d, err := Parse(text)
	if err != nil {
		return fmt.Errorf("it %w", err)
	}
	*f = Flag(d)
	return nil
}
