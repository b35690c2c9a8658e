package streams

// The names of what a controller must not lose. The history's is bus.Stream.
const (
	Intent      = "PATHPULSE_INTENT"
	NotesBucket = "PATHPULSE_CONTROLLER"
	// Notes is the stream behind that bucket.
	Notes = "KV_" + NotesBucket
	// Commits is a cluster's copy of the record of commits, which the controllers' files refill.
	Commits = "PATHPULSE_COMMITS"
)
