package hal

import (
	"errors"
	"fmt"
	"os"
	"syscall"
)

// UserNamespaceAttr lets an ordinary user start a child that is root of an empty
// network of its own, where it may call [NewNamespace] and open raw sockets. The
// child gains nothing outside, and its loopback interface is down.
func UserNamespaceAttr() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
	}
}

// CheckUserNamespace says why [UserNamespaceAttr] cannot be used on this
// system, or returns nil.
func CheckUserNamespace() error {
	attr := UserNamespaceAttr()
	// Some systems grant the namespace but no privilege in it; this step needs some.
	attr.Unshareflags = syscall.CLONE_NEWNET
	// No program has this path, so the child ends at its last step with a telling error.
	_, err := syscall.ForkExec("/dev/null/probe", nil, &syscall.ProcAttr{Sys: attr})
	if errors.Is(err, syscall.ENOTDIR) {
		return nil
	}
	return fmt.Errorf("this system allows no user namespaces (%w): see the sysctls user.max_user_namespaces, "+
		"kernel.unprivileged_userns_clone and kernel.apparmor_restrict_unprivileged_userns, or the container's settings", err)
}
