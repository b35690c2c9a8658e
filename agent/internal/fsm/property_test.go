package fsm

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// flight is a packet on its way.
type flight struct {
	at   Time
	to   int
	wire []byte
}

// duplex is two machines and the link between them.
type duplex struct {
	ends    [2]Session
	random  *rand.Rand
	now     Time
	flights []flight
	loss    float64
	// spread is how much the delay varies, which reorders packets.
	spread time.Duration
	falls  int
}

func (d *duplex) run(span time.Duration) {
	for end := d.now.Add(span); d.now < end; {
		next := min(end, d.ends[0].Deadline(), d.ends[1].Deadline())
		for _, f := range d.flights {
			next = min(next, f.at)
		}
		d.now = max(d.now, next)
		for i := range d.ends {
			d.step(i)
		}
	}
}

func (d *duplex) step(i int) {
	s := &d.ends[i]
	wasUp := s.State() == bfd.Up
	d.flights = slices.DeleteFunc(d.flights, func(f flight) bool {
		if f.to != i || f.at > d.now {
			return false
		}
		var p bfd.Packet
		if whole, err := p.Parse(f.wire); err == nil {
			_ = s.Receive(d.now, &p, whole) // Old and repeated packets may be refused.
		}
		return true
	})
	s.Expire(d.now)
	if wasUp && s.State() != bfd.Up {
		d.falls++
	}
	for p, due := s.Next(d.now); due; p, due = s.Next(d.now) {
		wire := s.Encode(nil, &p)
		for again := true; again && d.random.Float64() >= d.loss; again = d.random.Float64() < d.loss/4 {
			d.flights = append(d.flights, flight{d.now.Add(ms + time.Duration(d.random.Int64N(int64(d.spread)+1))), 1 - i, wire})
		}
	}
}

func (d *duplex) randomConfig(keys *Keys) Config {
	interval := func() time.Duration { return time.Duration(20+d.random.IntN(1500)) * ms }
	return Config{DesiredMinTx: interval(), RequiredMinRx: interval(), DetectMult: uint8(1 + d.random.IntN(5)), Keys: keys}
}

func newDuplex(seed uint64, roles [2]Role) *duplex {
	d := &duplex{random: rand.New(rand.NewPCG(seed, 0))}
	var keys *Keys
	if typ := bfd.AuthType(seed % 6); typ != bfd.NoAuth {
		keys = keyed(bfd.Key{Type: typ, Secret: "secret"}).Keys
	}
	for i, role := range roles {
		d.ends[i] = New(0, role, bfd.Discriminator(i+1), d.randomConfig(keys), d.random)
	}
	return d
}

// second runs for a second, in which an ingress that is not Up pings its egress.
func (d *duplex) second() {
	if d.ends[0].role == Ingress && d.ends[0].State() != bfd.Up && d.random.Float64() >= d.loss {
		d.ends[1].Bootstrap(d.ends[0].local)
	}
	d.run(time.Second)
}

func (d *duplex) wantAgreement(t *testing.T) {
	t.Helper()
	for i := range d.ends {
		s, peer := &d.ends[i], &d.ends[1-i]
		status := s.Status()
		tx, rx := max(s.config.DesiredMinTx, peer.config.RequiredMinRx), max(s.config.RequiredMinRx, peer.config.DesiredMinTx)
		if status.State != bfd.Up || s.timers.polling || status.TxInterval != tx || status.DetectionTime != rx*time.Duration(peer.config.DetectMult) {
			t.Fatalf("end %d is %+v; want Up, sending every %v and hearing every %v", i, status, tx, rx)
		}
	}
}

func eachSeed(t *testing.T, test func(*testing.T, *duplex)) {
	for seed := range uint64(300) {
		roles := [2]Role{Active, Active}
		if seed/6%2 == 1 {
			roles = [2]Role{Ingress, Egress}
		}
		t.Run(fmt.Sprint(seed), func(t *testing.T) { test(t, newDuplex(seed, roles)) })
	}
}

func TestTwoMachinesAlwaysConverge(t *testing.T) {
	eachSeed(t, func(t *testing.T, d *duplex) {
		// The link loses, repeats and reorders, while the operator meddles.
		d.loss, d.spread = 0.8*d.random.Float64(), 3*time.Second
		for range 60 {
			if s := &d.ends[d.random.IntN(2)]; d.random.IntN(4) == 0 {
				config := d.randomConfig(s.config.Keys)
				config.AdminDown = d.random.IntN(5) == 0
				s.Configure(config)
			}
			d.second()
		}

		d.loss, d.spread = 0, 0
		for i := range d.ends {
			d.ends[i].Configure(with(d.ends[i].config, func(c *Config) { c.AdminDown = false }))
		}
		for range 60 {
			d.second()
		}
		d.wantAgreement(t)
	})
}

func TestTimerChangesNeverFlapASoundLink(t *testing.T) {
	eachSeed(t, func(t *testing.T, d *duplex) {
		for range 10 {
			d.second()
		}
		for range 100 {
			s := &d.ends[d.random.IntN(2)]
			s.Configure(d.randomConfig(s.config.Keys))
			d.run(time.Duration(d.random.IntN(2000)) * ms)
		}
		d.run(20 * time.Second)
		if d.wantAgreement(t); d.falls > 0 {
			t.Errorf("the session fell %d times", d.falls)
		}
	})
}
