package vccv

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Offer is what one end supports. An empty list stands for every type.
type Offer struct {
	CCs []CC
	CVs []CV
	// SignalsStatus says that its LDP or L2TP can carry the circuit's status.
	SignalsStatus bool
}

// The orders of preference (RFC 5085 §7, RFC 7708 §6, RFC 5885 §4). No wire
// allows both of the first two control channels.
var (
	ccOrder = []CC{InBand, GAL, RouterAlert, TTLExpiry}
	cvOrder = []CV{RawStatus, Raw, UDPStatus, UDP}
)

// Choose completes a channel, in which a type that is set is the operator's
// static choice. It says why in words, as does its error.
func Choose(c Channel, a, z Offer) (_ Channel, why string, err error) {
	var whyCC, whyCV string
	if c.CC, whyCC, err = choose("CC", c.CC, ccOrder, a.CCs, z.CCs, c.allows); err != nil {
		return c, "", err
	}
	static := c.CV != 0
	c.CV, whyCV, err = choose("CV", c.CV, cvOrder, a.CVs, z.CVs, func(cv CV) error {
		if err := (Channel{c.Wire, c.CC, cv}).Check(); err != nil {
			return err
		}
		if cv.HasStatus() && a.SignalsStatus && z.SignalsStatus && !static { // It is only a SHOULD NOT.
			return fmt.Errorf("%v is not for pseudowires whose signalling carries status (RFC 5885 §3.3, rule 1)", cv)
		}
		return nil
	})
	return c, whyCC + ". " + whyCV + ".", err
}

func choose[T interface {
	comparable
	fmt.Stringer
}](kind string, static T, order, a, z []T, allowed func(T) error) (none T, why string, err error) {
	common := func(t T) bool {
		return (len(a) == 0 || slices.Contains(a, t)) && (len(z) == 0 || slices.Contains(z, t))
	}
	switch {
	case static == none:
	case !common(static):
		return none, "", fmt.Errorf("%v is chosen, and not both ends support it (RFC 5885 §3.1)", static)
	default:
		return static, static.String() + " is configured", allowed(static)
	}

	var barred []string
	for _, t := range order {
		if !common(t) {
			continue
		}
		err := allowed(t)
		if err == nil {
			return t, strings.Join(append([]string{t.String() + " is the best that both ends support"}, barred...), "; "), nil
		}
		if !slices.Contains(barred, err.Error()) {
			barred = append(barred, err.Error())
		}
	}
	if barred == nil {
		return none, "", fmt.Errorf("the ends support no %s type in common (RFC 5885 §3.3)", kind)
	}
	return none, "", errors.New("no " + kind + " type that both ends support may be used: " + strings.Join(barred, "; "))
}
