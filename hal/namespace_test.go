package hal

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
)

func namespace(t testing.TB) *Namespace {
	t.Helper()
	n, err := NewNamespace()
	if err != nil && os.Getenv("BUSKEEPER_REQUIRE_ALL") != "1" {
		t.Skip(err)
	}
	check(t, err)
	t.Cleanup(func() { check(t, n.Close()) })
	return n
}

// cable gives two namespaces that each have one end, called pn0.
func cable(t testing.TB) (a, b *Namespace) {
	t.Helper()
	a, b = namespace(t), namespace(t)
	check(t, a.Connect("pn0", b, "pn0"))
	return a, b
}

func openIn[T io.Closer](t testing.TB, n *Namespace, open func() (T, error)) (opened T) {
	t.Helper()
	check(t, n.Do(func() (err error) { opened, err = open(); return err }))
	t.Cleanup(func() { check(t, opened.Close()) })
	return opened
}

func namespaceOf(t *testing.T, task string) string {
	t.Helper()
	name, err := os.Readlink("/proc/" + task + "/ns/net")
	check(t, err)
	return name
}

func TestNamespaceLeavesNothingBehind(t *testing.T) {
	home := namespaceOf(t, "thread-self")
	a, b := cable(t)
	var inside string
	check(t, a.Do(func() error { inside = namespaceOf(t, "thread-self"); return nil }))
	if after := namespaceOf(t, "thread-self"); inside == home || after != home {
		t.Errorf("went from %s to %s and back to %s", home, inside, after)
	}
	wantError(t, a.Connect("pn0", b, "other"), "cannot connect pn0 to other", "exists")
	wantError(t, a.Start(exec.Command("/nonexistent")), "no such file")
	sleeper := exec.Command("sleep", "3600")
	check(t, a.Start(sleeper))
	check(t, a.Close())
	wantError(t, sleeper.Wait(), "killed")
	if slices.Contains(openDescriptors(t), inside) {
		t.Errorf("%s is still open", inside)
	}
	// The cable goes with the namespace.
	if far, err := openFar(b); err == nil {
		defer far.Close()
		if err := far.Watch(t.Context(), func(Link) {}); !errors.Is(err, ErrNoInterface) {
			t.Error(err)
		}
	}
	for _, err := range []error{a.Do(nil), a.Start(exec.Command("true")), b.Connect("x", a, "y")} {
		if !errors.Is(err, os.ErrClosed) {
			t.Errorf("after Close: %v", err)
		}
	}
}

func openFar(n *Namespace) (i *Interface, err error) {
	err = n.Do(func() error { i, err = OpenInterface("pn0"); return err })
	return i, err
}

func TestMissingCapabilities(t *testing.T) {
	if childArg() == "" {
		a, _ := cable(t)
		cmd := unprivileged(child(t, "ordinary user"))
		var out strings.Builder
		cmd.Stdout, cmd.Stderr = &out, &out
		if err := a.Start(cmd); err != nil {
			lacks(t, "cannot change to an ordinary user: "+err.Error())
		}
		if err := cmd.Wait(); err != nil || !strings.Contains(out.String(), "--- PASS") {
			t.Fatalf("child: %v\n%s", err, &out)
		}
		return
	}
	_, err := OpenEthernet(EthernetConfig{Interface: "pn0", EtherType: profinet})
	wantError(t, err, "pn0", "CAP_NET_RAW")
	_, err = OpenUDP("pn0", 161)
	wantError(t, err, "port 161", "CAP_NET_BIND_SERVICE")
	_, err = NewNamespace()
	wantError(t, err, "CAP_SYS_ADMIN")
	i, err := OpenInterface("pn0")
	check(t, err)
	defer i.Close()
	check(t, i.SetUp())
	wantError(t, i.SetDown(), "CAP_NET_ADMIN")
	wantError(t, trySetAddress(i, "192.0.2.2/24", ""), "CAP_NET_ADMIN")
}

func TestOrdinaryUserGetsANetwork(t *testing.T) {
	switch childArg() {
	case "":
		run(t, unprivileged(child(t, "ordinary user")))
	case "ordinary user":
		if err := CheckUserNamespace(); err != nil {
			lacks(t, err.Error())
		}
		cmd := child(t, "root of its own")
		cmd.SysProcAttr = UserNamespaceAttr()
		run(t, cmd)
	default:
		a, b := cable(t)
		sender, e := ethernetIn(t, a, profinet), ethernetIn(t, b, profinet)
		check(t, sender.Send(frameTo(group, profinet, 1)))
		wantFrame(t, e, frameTo(group, profinet, 1))
		setAddress(t, interfaceIn(t, a, "pn0"), "192.0.2.2/24", "192.0.2.1")
		// This limit is the user namespace's own.
		check(t, os.WriteFile("/proc/sys/user/max_user_namespaces", []byte("0"), 0))
		if err := CheckUserNamespace(); !errors.Is(err, syscall.ENOSPC) {
			t.Errorf("where none is allowed: %v", err)
		}
	}
}
