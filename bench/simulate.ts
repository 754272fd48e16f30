// npm run simulate [-- kinesis|overload [runs [first seed]]]: runs one simulator, or both.

const SIMULATORS = { kinesis: './kinesis/simulate.js', overload: './adaptive/simulate.js' };

const chosen = Object.hasOwn(SIMULATORS, process.argv[2]) ? process.argv.splice(2, 1) : undefined;
for (const name of chosen ?? Object.keys(SIMULATORS)) await import(SIMULATORS[name]);
