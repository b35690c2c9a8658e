package doctor

import (
	"errors"

	"github.com/pathpulse/pathpulse/internal/host/vrf"
)

func checkVRF(v *vrf.VRF) Finding {
	const check = "management-vrf"
	err := v.Check()
	if unusable, is := errors.AsType[*vrf.UnusableError](err); is {
		return failed(check, unusable.Cause+", so only this router can reach the agent", unusable.Remedy)
	}
	if err != nil {
		return warning(check, err.Error(), "run the doctor outside its sandbox")
	}
	return ok(check, "VRF %q is up", v.Name())
}
