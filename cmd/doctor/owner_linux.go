package doctor

import (
	"os"
	"os/user"
	"runtime"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
)

// asOwnerOf runs checks of files. Root could open what the daemon cannot, so for
// root they run with the rights of the state directory's owner.
func asOwnerOf(stateDir string, checks func(user string)) {
	_, info := nearest(stateDir)
	if os.Geteuid() != 0 || info == nil {
		checks(lookUp(os.Geteuid(), os.Getegid()).name)
		return
	}
	stat := info.Sys().(*syscall.Stat_t)
	owner := lookUp(int(stat.Uid), int(stat.Gid))
	done := make(chan struct{})
	go func() {
		defer close(done)
		// These calls change one thread. It is never unlocked, and so ends here.
		runtime.LockOSThread()
		if stat.Uid == 0 || unix.Setgroups(owner.groups) != nil || unix.Setfsgid(owner.groups[0]) != nil || unix.Setfsuid(int(stat.Uid)) != nil {
			owner.name = "user root"
		}
		checks(owner.name)
	}()
	<-done
}

type account struct {
	name string
	// groups starts with the primary one.
	groups []int
}

func lookUp(uid, gid int) account {
	a := account{name: "user " + strconv.Itoa(uid)}
	if u, err := user.LookupId(strconv.Itoa(uid)); err == nil {
		a.name = "user " + u.Username
		others, _ := u.GroupIds()
		for _, group := range append([]string{u.Gid}, others...) {
			if id, err := strconv.Atoi(group); err == nil {
				a.groups = append(a.groups, id)
			}
		}
	}
	if a.groups == nil {
		a.groups = []int{gid}
	}
	return a
}
