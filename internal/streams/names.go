package streams

// The names of what a controller must not lose. The history's is bus.Stream.
const (
	Intent      = "PATHPULSE_INTENT"
	NotesBucket = "PATHPULSE_CONTROLLER"
	// Notes is the stream behind that bucket.
	Notes = "KV_" + NotesBucket
)
