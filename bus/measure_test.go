package bus

import (
	"reflect"
	"strings"
	"testing"
)

const someMeasurements = `{"version":1,"node":"pe.1","boot-id":"B","seq":3,"time":"2030-01-01T00:00:00Z","uptime":5,` +
	`"ends":[{"kind":"link","name":"a","loss":{"run":1,"received":99,"lost":1},"size":{"expected":1500,"largest":1400}}]}`

const theirSubject = "pathpulse.v1.measurements.pe%2E1"

func TestMeasurementsKeepTheirForm(t *testing.T) {
	m, err := DecodeMeasurements(theirSubject, []byte(someMeasurements))
	if err != nil {
		t.Fatal(err)
	}
	if data, err := m.Encode(); string(data) != someMeasurements {
		t.Errorf("got %s, %v", data, err)
	}
}

func TestMeasurementsThatCannotBeBelievedAreRefused(t *testing.T) {
	for want, change := range map[string][2]string{
		"schema version 2":  {`"version":1`, `"version":2`},
		"do not belong":     {`"pe.1"`, `"pe2"`},
		"no boot-id":        {`"B"`, `""`},
		"/ends/0/loss/lost": {`"lost":1`, `"lost":-1`},
	} {
		_, err := DecodeMeasurements(theirSubject, []byte(strings.Replace(someMeasurements, change[0], change[1], 1)))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzMeasurements(f *testing.F) {
	f.Add([]byte(someMeasurements))
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := DecodeMeasurements(theirSubject, data)
		if err != nil {
			return
		}
		if data, err = m.Encode(); err != nil {
			return // Not every time that can be read can be written.
		}
		if again, err := DecodeMeasurements(theirSubject, data); err != nil || !reflect.DeepEqual(again.Ends, m.Ends) {
			t.Errorf("%+v comes back as %+v, %v", m, again, err)
		}
	})
}
