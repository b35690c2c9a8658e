package northbound

import "github.com/openconfig/gnmi/proto/gnmi_ext"

// arbitrate judges a Set's extensions, of which only master arbitration is supported.
func (s *gnmiServer) arbitrate(extensions []*gnmi_ext.Extension) (done func(), err error) {
	if s.Arbiter != nil && len(extensions) == 1 && extensions[0].GetMasterArbitration() != nil {
		return s.Arbiter.Admit(extensions[0].GetMasterArbitration())
	}
	return func() {}, refuseExtensions(extensions)
}
