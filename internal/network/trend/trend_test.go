package trend

import (
	"testing"
	"time"
)

var start = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func at(step int) time.Time { return start.Add(time.Duration(step) * Step) }

func TestAHealthyPathIsKeptAsOneRun(t *testing.T) {
	var s Series
	for step := range 100 {
		s.Count(Forward, 600, 0, at(step))
		s.Time(Delay{RoundTrip: 1000 + uint32(step%3)*50}, at(step))
	}
	points := s.Points(at(99))
	if len(s.past) != 1 || len(points) != 100 {
		t.Fatalf("%d runs make %d points", len(s.past), len(points))
	}
	if p := points[50]; !p.Time.Equal(at(50)) || *p.ForwardLoss != 0 || p.ReturnLoss != nil || *p.RoundTrip != 1000 {
		t.Errorf("got %+v", p)
	}
}

func TestLossDelayAndSilenceShowInTheirOwnSteps(t *testing.T) {
	var s Series
	s.Count(Return, 600, 0, at(0))
	s.Count(Return, 285, 15, at(1))
	s.Count(Return, 285, 15, at(1).Add(time.Second))
	s.Count(Return, 600, 0, at(2))
	s.Time(Delay{RoundTrip: 1000}, at(4))
	s.Time(Delay{RoundTrip: 21_000, ForwardChange: 20_000}, at(5))
	s.Time(Delay{RoundTrip: 1000}, at(5).Add(time.Second))

	points := s.Points(at(7))
	if len(points) != 5 || !points[3].Time.Equal(at(4)) {
		t.Fatalf("got %+v", points)
	}
	if p := points[1]; *p.ReturnLoss != 50_000 || p.ReturnLost != 30 || *points[0].ReturnLoss+*points[2].ReturnLoss != 0 {
		t.Errorf("the lossy step is %+v", p)
	}
	if p := points[4]; *p.RoundTrip != 21_000 || p.ForwardChange != 20_000 || *points[3].RoundTrip != 1000 {
		t.Errorf("the slow step is %+v", p)
	}
}

func TestOnlyAnHourIsKept(t *testing.T) {
	for name, lost := range map[string]int64{"healthy": 0, "lossy": 1} {
		var s Series
		for step := range 1000 {
			s.Count(Forward, 600, lost, at(step))
		}
		points := s.Points(at(999))
		if len(points) != 120 || !points[0].Time.Equal(at(880)) || len(s.past) > 120 {
			t.Errorf("%s: %d runs make %d points, from %v", name, len(s.past), len(points), points[0].Time)
		}
		if points := s.Points(at(1200)); len(points) != 0 || cap(s.past) != 0 {
			t.Errorf("%s: after a long silence there are %d points, and room for %d runs", name, len(points), cap(s.past))
		}
	}
}

func TestOneLostPacketNeverShowsAsNone(t *testing.T) {
	var s Series
	s.Count(Forward, 5_000_000, 1, start)
	if ppm, _ := s.Recent(Forward, start); ppm != 1 {
		t.Errorf("got %d", ppm)
	}
}

func TestPointsStayInOrderWhenTheClockIsSetBack(t *testing.T) {
	var s Series
	for _, step := range []int{0, 1, 2, 3, 4, 5, 6, 2, 3} {
		s.Count(Forward, 600, 1, at(step))
	}
	points := s.Points(at(3))
	for i, p := range points {
		if !p.Time.Equal(at(i)) {
			t.Errorf("point %d is at %v", i, p.Time)
		}
	}
	if len(points) != 4 {
		t.Errorf("there are %d points", len(points))
	}
}
