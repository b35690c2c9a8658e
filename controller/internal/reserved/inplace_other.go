//go:build !linux

package reserved

import "os"

func overwriteInPlace(*os.File) {}
