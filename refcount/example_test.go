package refcount_test

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"fmt"
	"log"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/refcount"
)

// This caches prepared statements.
func Example() {
	ctx, db := context.Background(), sql.OpenDB(printingDriver{})

	statements, err := refcount.New(func(_ string, stmt *sql.Stmt) { _ = stmt.Close() }, lrumap.WithMaxSize(100))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = statements.Close() }()

	exec := func(ctx context.Context, query string, args ...any) (sql.Result, error) {
		stmt, release, err := statements.Acquire(ctx, query, db.PrepareContext)
		if err != nil {
			return nil, err
		}
		defer release()
		return stmt.ExecContext(ctx, args...)
	}
	for _, name := range []string{"Ada", "Grace"} {
		if _, err := exec(ctx, "INSERT INTO users VALUES (?)", name); err != nil {
			fmt.Println(err)
		}
	}
	// Output:
	// prepare INSERT INTO users VALUES (?)
	// execute [Ada]
	// execute [Grace]
	// close
}

// A printingDriver stands for a database, and prints what it is asked.
type (
	printingDriver    struct{ driver.Conn }
	printingStatement struct{ driver.Stmt }
)

func (printingDriver) Connect(context.Context) (driver.Conn, error) { return printingDriver{}, nil }
func (printingDriver) Driver() driver.Driver                        { return nil }
func (printingStatement) NumInput() int                             { return 1 }
func (printingStatement) Close() error                              { fmt.Println("close"); return nil }

func (printingDriver) Prepare(query string) (driver.Stmt, error) {
	fmt.Println("prepare", query)
	return printingStatement{}, nil
}

func (printingStatement) Exec(args []driver.Value) (driver.Result, error) {
	fmt.Println("execute", args)
	return driver.RowsAffected(1), nil
}
