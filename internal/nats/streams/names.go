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

// BackupTimeKey is in the metadata of a Notes stream that was restored. Its value is the time
// of the backup, as in RFC 3339.
const BackupTimeKey = "pathpulse.backup-time"
