-- Has wrk send prepared requests in turn, perhaps at a set rate, and check the answers.
-- Arguments: a file of requests, each after a line with its length; the rate, or 0 for
-- all that it can; the seconds to leave for handshakes; what every body must contain.

local ffi = require("ffi")
ffi.cdef([[
  typedef struct { long seconds, nanoseconds; } moment;
  int clock_gettime(int clock, moment *now);
]])
local MONOTONIC, moment = 1, ffi.new("moment")
-- Requests that fall further behind than this are dropped, not sent in one burst.
local BACKLOG = 0.01

local function now()
  ffi.C.clock_gettime(MONOTONIC, moment)
  return tonumber(moment.seconds) + tonumber(moment.nanoseconds) / 1e9
end

local threads = {}
function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  local file, rate, expected = assert(io.open(args[1], "rb")), tonumber(args[2]), args[4]
  local requests, turn, slot = {}, 0, now() + tonumber(args[3])
  for length in file:lines() do
    table.insert(requests, file:read(tonumber(length)))
  end
  wrong = 0

-- wrk is slower once these exist, so they are made only when needed.
  if #requests > 1 then
    function request()
      turn = turn % #requests + 1
      return requests[turn]
    end
  else
    function wrk.format()
      return requests[1]
    end
  end
  if rate > 0 then
    function delay()
      local time = now()
      slot = math.max(slot + 1 / rate, time - BACKLOG)
      return math.max(0, math.floor((slot - time) * 1000))
    end
  end
  if expected ~= "" then
    function response(status, _, body)
      if status < 400 and not (body or ""):find(expected, 1, true) then
        wrong = wrong + 1
      end
    end
  end
end

function done(summary, latency)
  local errors = summary.errors
  print(string.format(
    '{"answers":%d,"bytes":%.0f,"seconds":%f,"p99":%f,"slowest":%f,"wrong":%d,"refused":%d,"lost":%d}',
    summary.requests, summary.bytes, summary.duration / 1e6, latency:percentile(99) / 1e6,
    latency.max / 1e6, threads[1]:get("wrong"), errors.status,
    errors.connect + errors.read + errors.write + errors.timeout))
end
