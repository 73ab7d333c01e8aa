package redistier_test

import "syscall"

func init() { childAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
