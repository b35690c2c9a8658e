package kind

import "github.com/pathpulse/pathpulse/agent/internal/spec"

// Configured is a session that runs for one entry of the config, whose spec is a C.
type Configured[C any] interface {
	// CanBecome reports whether the session can go on with a spec, which is nil if its entry is gone.
	CanBecome(*C) bool
	Reconfigure(*C)
	Close()
}

// ApplyChanges keeps one session for each wanted entry. All that must go are closed
// first, so that new ones can have what those held.
func ApplyChanges[C any, S Configured[C]](env *Env, sessions map[string]S, old, wanted map[string]*C, start func(*Env, string, *C) S) {
	changed := spec.Changed(old, wanted)
	for _, name := range changed {
		if s, running := sessions[name]; running && !s.CanBecome(wanted[name]) {
			s.Close()
			delete(sessions, name)
		}
	}
	for _, name := range changed {
		if s, running := sessions[name]; running {
			s.Reconfigure(wanted[name])
		} else if wanted[name] != nil {
			sessions[name] = start(env, name, wanted[name])
		}
	}
}
