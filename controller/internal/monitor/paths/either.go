package paths

import "github.com/pathpulse/pathpulse/controller/internal/monitor/report"

// eitherKind is the Sessions of a kind of session that two kinds of path have, under names that differ.
type eitherKind struct{ first, second Sessions }

func (e eitherKind) Index(s *Session, present bool) {
	e.first.Index(s, present)
	e.second.Index(s, present)
}

func (e eitherKind) IndexedAs(s *Session, next *report.Report) bool {
	return e.first.IndexedAs(s, next) && e.second.IndexedAs(s, next)
}

func (e eitherKind) Touch(s *Session) {
	e.first.Touch(s)
	e.second.Touch(s)
}

func (e eitherKind) FromIntent(s *Session) bool {
	return e.first.FromIntent(s) || e.second.FromIntent(s)
}

func (e eitherKind) Shows(n *Node, key SessionKey) bool {
	return e.first.Shows(n, key) || e.second.Shows(n, key)
}
