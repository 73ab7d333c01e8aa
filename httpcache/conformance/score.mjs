// Runs the suite's server and its client in this process, with the proxy between
// them. See run.sh, which gives it the suite's folder and one with the proxy.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import http from 'node:http'
import { createRequire } from 'node:module'
import path from 'node:path'
import readline from 'node:readline'
import { pathToFileURL } from 'node:url'

const [suiteDir, workDir, ...flags] = process.argv.slice(2)
const [update, withDir] = ['--update', '--dir'].map(flag => flags.includes(flag))
const load = file => import(pathToFileURL(path.join(suiteDir, file)))
const listFile = new URL('passing.txt', import.meta.url)

function fail (message) {
  console.error(message)
  process.exit(1)
}
setTimeout(fail, 300_000, 'the suite did not finish in five minutes')
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => fail(`stopped by ${signal}`))

// The suite's server would listen on every interface, at a fixed port.
async function startOrigin () {
  const { listen } = http.Server.prototype
  let listening
  http.Server.prototype.listen = function () {
    listening = once(this, 'listening').then(() => `http://127.0.0.1:${this.address().port}`)
    return listen.call(this, 0, '127.0.0.1')
  }
  Object.assign(process.env, { npm_config_protocol: 'http', npm_config_port: '0', npm_config_pidfile: path.join(workDir, 'pid') })
  await load('server/server.mjs')
  return listening
}

// The suite numbers its requests in Req-Num. It also drops connections on
// purpose, which Go would answer by trying a kept-alive request again.
async function startProxy (origin) {
  const args = ['-listen', '127.0.0.1:0', '-ignore', 'Req-Num', '-no-keep-alive', origin]
  if (withDir) args.unshift('-dir', path.join(workDir, 'cache'))
  const proxy = spawn(path.join(workDir, 'proxy'), args, { stdio: ['ignore', 'pipe', 'pipe'] })
  let log = ''
  proxy.stderr.on('data', data => { log += data })
  proxy.on('exit', () => fail(`the proxy ended:\n${log}`))
  process.on('exit', () => proxy.kill())
  const [line] = await once(readline.createInterface(proxy.stdout), 'line')
  return { url: line.split(' ').pop(), stop: () => { proxy.removeAllListeners('exit').kill(); return once(proxy, 'exit') } }
}

const config = await load('client/config.mjs')
config.setFetch(createRequire(path.join(suiteDir, 'cli.mjs'))('node-fetch'))
const proxy = await startProxy(await startOrigin())
config.setBaseUrl(proxy.url)

const { default: suites } = await load('tests/index.mjs')
const { makeCacheTest, testResults } = await load('client/test.mjs')
const { determineTestResult, testLookup } = await load('lib/display.mjs')
const tests = suites.flatMap(suite => suite.tests).filter(test => !test.browser_only)
const passes = id => ['✅', 'Y'].includes(determineTestResult(suites, id, testResults)[2])
const withDependencies = id => [id, ...(testLookup(suites, id).depends_on ?? []).flatMap(withDependencies)]
const reason = id => testResults[id] === true ? 'a test that it depends on failed' : testResults[id][1]

async function run (ids, width) {
  const queue = [...ids]
  await Promise.all(Array.from({ length: width }, async () => {
    for (let id; (id = queue.shift());) {
      delete testResults[id]
      await makeCacheTest(structuredClone(testLookup(suites, id))) // a run changes its test
    }
  }))
}

await run(tests.map(test => test.id), 60)

// Some tests need two requests within a second or two, which a busy machine may
// miss. They get two more tries, with less going on.
const listed = fs.readFileSync(listFile, 'utf8').split(/\s+/).filter(Boolean)
for (let tries = 0; tries < 2; tries++) {
  const again = [...new Set(listed.flatMap(withDependencies))].filter(id => testResults[id] !== true)
  for (const id of again) console.log(`trying again: ${id}: ${reason(id)}`)
  await run(again, 8)
}
await proxy.stop()

const passing = []
for (const kind of ['required', 'optimal']) {
  const ids = tests.filter(test => (test.kind ?? 'required') === kind).map(test => test.id)
  console.log(`${kind}: ${ids.filter(passes).length} of ${ids.length}`)
  for (const id of ids) {
    if (passes(id)) passing.push(id)
    else console.log(`  ${id}: ${reason(id)}`)
  }
}

const lost = listed.filter(id => !passes(id))
if (lost.length > 0) fail(`no longer passing: ${lost.join(' ')}`)
if (update) fs.writeFileSync(listFile, passing.sort().join('\n') + '\n')
process.exit(0)
