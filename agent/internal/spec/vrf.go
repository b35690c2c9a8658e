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
func (s *Ingress) PutIn(vrf string) {
	s.Params.PutIn(vrf)
	s.Path.PutIn(vrf)
}

// PutIn implements InVRF.
func (w *Pseudowire) PutIn(vrf string) { w.VRF, w.Tunnel.VRF = vrf, vrf }

// PutIn implements InVRF.
func (t *Transit) PutIn(vrf string) { putAllIn(vrf, t.Downstreams) }

// PutIn implements InVRF.
func (h *Head) PutIn(vrf string) {
	h.VRF = vrf
	putAllIn(vrf, h.Branches)
}

// PutIn implements InVRF.
func (t *Tail) PutIn(vrf string) {
	t.VRF = vrf
	if t.Return != nil {
		t.Return.VRF = vrf
	}
}

func putAllIn(vrf string, paths []Path) {
	for i := range paths {
		paths[i].VRF = vrf
	}
}
