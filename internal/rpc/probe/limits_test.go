package probe

import (
	"strings"
	"testing"
	"time"
)

func TestARequestIsHeldToItsLimits(t *testing.T) {
	for name, limit := range map[string]struct {
		most int
		set  func(*Request, int)
	}{
		"size":     {9216, func(r *Request, n int) { r.Size = n }},
		"count":    {100_000, func(r *Request, n int) { r.Count = n }},
		"max-ttl":  {255, func(r *Request, n int) { r.Trace, r.MaxTTL = true, n }},
		"timeout":  {60, func(r *Request, n int) { r.Timeout = time.Duration(n) * time.Second }},
		"interval": {3600, func(r *Request, n int) { r.Interval = time.Duration(n) * time.Second }},
	} {
		for _, n := range []int{limit.most, limit.most + 1, 10 * limit.most} {
			r := Request{Count: 1, Timeout: time.Second, Interval: time.Second}
			limit.set(&r, n)
			if err := r.Check(); (err != nil) != (n > limit.most) || err != nil && !strings.HasPrefix(err.Error(), name) {
				t.Errorf("%s %d gives %v", name, n, err)
			}
		}
	}
}
