package spec

// InVRF is a spec that follows its BFD instance into a VRF.
type InVRF interface {
	// PutIn may be called only while the spec is being made.
	PutIn(vrf string)
}

// PutIn implements InVRF.
func (p *Params) PutIn(vrf string) { p.VRF = vrf }

// PutIn implements InVRF.
func (p *Path) PutIn(vrf string) { p.VRF = vrf }

// PutIn implements InVRF.
func (r *ReportedRoutes) PutIn(vrf string) { r.VRF = vrf }

// PutIn implements InVRF.
func (t *Transit) PutIn(vrf string) {
	for i := range t.Downstreams {
		t.Downstreams[i].PutIn(vrf)
	}
}
