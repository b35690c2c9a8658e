package status

import (
	"net/netip"
	"reflect"
	"strconv"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/model/sessionpack"
)

// fill gives each field a value of its own.
func fill(v reflect.Value, n *int) {
	*n++
	switch field := v.Addr().Interface().(type) {
	case *time.Time:
		*field = time.Unix(int64(*n), 1)
	case *netip.Addr:
		*field = netip.AddrFrom4([4]byte{192, 0, 2, byte(*n)})
	case *[2]string:
		*field = [2]string{"a", "b"}
	case *bool:
		*field = true
	default:
		switch {
		case v.Kind() == reflect.Struct:
			for _, field := range v.Fields() {
				fill(field, n)
			}
		case v.CanUint():
			v.SetUint(uint64(*n))
		default:
			v.SetString(strconv.Itoa(*n))
		}
	}
}

func TestAStatusIsKeptWhole(t *testing.T) {
	var full, got Status
	fill(reflect.ValueOf(&full).Elem(), new(int))
	var packer sessionpack.Packer
	for _, want := range []Status{full, {}} {
		packed := Pack(&packer, &want)
		for range 2 { // Unpacking takes nothing away.
			packed.Unpack(&got)
			if got != want {
				t.Errorf("got  %+v\nwant %+v", got, want)
			}
		}
	}
}
