package yangtree

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/internal/text/duration"
)

// durationPattern is that of the type in pathpulse-types: one number and its unit.
var durationPattern = regexp.MustCompile(`^[0-9]+(\.[0-9]+)?(us|ms|s|m|h)$`)

// timeUnits are the units that a number in the models may have, by YANG's name for them.
var timeUnits = map[string]time.Duration{"seconds": time.Second, "milliseconds": time.Millisecond, "microseconds": time.Microsecond}

// canonicalDuration keeps the number and the unit that were given, if the type can.
func canonicalDuration(text string) (string, error) {
	short, err := duration.Compact(text)
	if err != nil || durationPattern.MatchString(short) {
		return short, err
	}
	d, err := duration.Parse(short)
	switch {
	case err != nil:
		return "", err
	case d < 0:
		return "", errors.New("is negative")
	case d%time.Second == 0:
		return fmt.Sprintf("%ds", d/time.Second), nil
	case d%time.Millisecond == 0:
		return fmt.Sprintf("%dms", d/time.Millisecond), nil
	case d%time.Microsecond == 0:
		return fmt.Sprintf("%dus", d/time.Microsecond), nil
	}
	return "", errors.New("is not a whole number of microseconds")
}

// canonicalCount reads a number that counts units of time, or a duration in its place.
func (t *leafType) canonicalCount(text string) (string, error) {
	value, err := t.canonicalNumber(strings.TrimSuffix(text, ".0")) // A template's arithmetic leaves that.
	if !errors.Is(err, errNotWhole) {
		return value, err
	}
	d, err := duration.Parse(text)
	unit := timeUnits[t.units]
	switch {
	case err != nil:
		return "", fmt.Errorf("is not a whole number of %s, and %w", t.units, err)
	case d%unit != 0:
		return "", fmt.Errorf("is not a whole number of %s", t.units)
	}
	if value, err = t.canonicalNumber(strconv.FormatInt(int64(d/unit), 10)); err != nil {
		return "", fmt.Errorf("%w %s", err, t.units)
	}
	return value, nil
}
