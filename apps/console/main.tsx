import { nonce } from './csp.js';
import '@mantine/core/styles.css';
import './console.css';
import { MantineProvider } from '@mantine/core';
import { QueryClientProvider } from '@tanstack/react-query';
import { createRoot } from 'react-dom/client';
import { BrowserRouter } from 'react-router';
import { App } from './entry/app.js';
import { followLoginLink, followOtherTabs } from './service/login.js';
import { queryClient } from './service/queries.js';
import { theme, variables } from './theme.js';

const root = document.getElementById('root');
if (!root) throw new Error('index.html has no #root element.');

await followLoginLink();
window.addEventListener('hashchange', () => void followLoginLink());
window.addEventListener('focus', () => void followOtherTabs());

createRoot(root).render(
  <MantineProvider theme={theme} cssVariablesResolver={variables} forceColorScheme="light" getStyleNonce={() => nonce}>
    <QueryClientProvider client={queryClient}>
      <BrowserRouter>
        <App />
      </BrowserRouter>
    </QueryClientProvider>
  </MantineProvider>,
);
