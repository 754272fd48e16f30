const { TestEnvironment } = module.require('jest-environment-node');

/** Skips the rest of a file after its first failure. Jest's own `bail` works between files only. */
module.exports = class extends TestEnvironment {
  handleTestEvent({ name, test }) {
    if (name === 'test_fn_failure') this.failed = true;
    if (name === 'test_start' && this.failed) test.mode = 'skip';
  }
};
